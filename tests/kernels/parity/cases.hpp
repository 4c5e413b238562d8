// The one table of kernel cases. A case is a description; its arrays are drawn from a seed that its name gives.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "amore/kernels.h"
#include "core/random.hpp"

namespace amore::kernels::testing {

enum class Durations {
  kTail,     ///< every stay inside (0, 1)
  kLimited,  ///< between 2 D / 5 and D steps: ones, then fractions, then a zero
  kGaps,     ///< zeros and ones at random counts
  kNone,     ///< all zero: with D = 1, the usual hidden Markov model
};

enum class Transitions { kDense, kUnnormalised, kSticky, kNoSelf, kLeftToRight, kIdentity };

enum class Emissions {
  kFollowChain,  ///< the best mode at each step lies on a path drawn from the chain
  kDefyChain,    ///< it changes at random, so that the best mode is often unreachable
  kForbidding,   ///< as kFollowChain, and other modes are often -inf
  kFlat,         ///< nearly uninformative, so that the chain forgets its past slowly
};

struct ChainCase {
  std::string name;
  std::int64_t batch = 3;
  std::int64_t steps = 20;
  int modes = 3;
  int counts = 5;
  Durations durations = Durations::kTail;
  Transitions transitions = Transitions::kDense;
  Emissions emissions = Emissions::kFollowChain;
  double gap = 1;     ///< nats by which other modes trail the best, roughly
  double offset = 0;  ///< added to every emission
  bool per_step = true;
  bool any_count = false;
  bool ragged = false;  ///< lengths 0, 1, 2, 3, then random ones
  bool interrupts = false;
  bool spoiled = false;  ///< sequence 0 is impossible, and sequences 1 and 2 read a NaN

  std::int64_t states() const { return batch * steps * modes * counts; }
};

/// Every element that a kernel must not read is NaN.
struct ChainData {
  explicit ChainData(const ChainCase& description);
  /// On host memory.
  amore_chain chain() const;

  ChainCase shape;
  std::vector<float> log_emission, log_transition, stay, log_initial, interrupt;
  std::vector<std::int64_t> lengths;
};

struct StepsCase {
  std::string name;
  std::int64_t count = 37;
  int variables = 2;
  int states = 2;
  int modes = 3;
  int degree = 2;
  bool functions = false;
  amore_scheme scheme = AMORE_SCHEME_EULER;
  float degrees_of_freedom = 0;
  bool masked = false;
  double noise = 0.1;  ///< of a step under its own mode
};

struct StepsData {
  explicit StepsData(const StepsCase& description);
  /// On host memory.
  amore_steps steps() const;

  StepsCase shape;
  std::vector<amore_term> terms;
  std::vector<float> start, end, dt, coefficients, log_variance, grad_log_likelihood;
  std::vector<float> points, grad_features;  ///< for feature expansion alone, without masked rows
};

enum class Trouble {
  kNothing,
  kOutliers,       ///< one cell in twelve is off by between 0.3 and 1e4
  kRepeatedTimes,  ///< one row in six has the time of the row before
  kBlowUp,         ///< mode 0's prediction is not finite while the first state is below -0.4
  kAllBlowUp,      ///< nor is any other mode's
  kBlindSensor,    ///< mode 0's g is not finite there
  kAbsentTerm,     ///< a free summand whose coefficient is 0 is not finite there
};

struct InnovationsCase {
  std::string name;
  std::int64_t windows = 3;
  std::int64_t longest = 12;
  int states = 2;
  int inputs = 0;  ///< linear, smooth and held, in turn
  int modes = 1;
  int degree = 2;
  bool functions = false;  ///< whether there are terms with every operation
  bool observes = false;   ///< whether there is a g
  int substeps = 1;        ///< of mode 0; each further mode has one more, up to two more
  int tangent_stride = 0;
  unsigned implicit_modes = 0;
  int free_summands = -1;  ///< all if negative
  int latent = 0;          ///< so many of the last states have no cell in any row
  double empty = 0;        ///< the share of the other cells that are empty
  double process = 0.2;    ///< the process variance, roughly
  double measurement = 0.01;
  double leaving = 0.1;
  bool ragged = false;  ///< lengths 1, 2, 3, then random ones
  bool sparse = false;  ///< whether a third of the coefficients are 0
  bool extras = false;  ///< whether there are slopes, noise gains, guesses and weights
  bool guided = false;  ///< whether there is a trajectory, with some holes
  bool backwards = false;
  bool rows_are_states = false;
  double gate = 0;
  double degrees_of_freedom = 0;
  bool shared_tail = false;
  Trouble trouble = Trouble::kNothing;
};

/// Windows overlap in the table, and take their places in reverse order with a gap after each. The table's first and
/// last row are in no window, and hold NaN.
struct InnovationsData {
  explicit InnovationsData(const InnovationsCase& description);
  /// On host memory.
  amore_innovation_call call() const;

  InnovationsCase shape;
  std::int64_t places = 0;
  std::vector<amore_node> nodes;
  std::vector<amore_summand> summands;
  std::vector<amore_window> windows;
  std::vector<std::int32_t> substeps, between;
  std::vector<double> coefficients, process_variance, measurement_variance, start_variance, leaving, outlier_variance;
  std::vector<double> time, values, input_slopes, noise_gain, guess, trajectory;
  std::vector<float> weight;
};

const std::vector<ChainCase>& chain_cases();
const std::vector<StepsCase>& steps_cases();
const std::vector<InnovationsCase>& innovations_cases();

/// A mixture of hard features.
ChainCase random_chain_case(int seed);
/// How many to try, which the environment variable AMORE_RANDOM_CASES overrides.
int random_cases(int usually);

Random seeded_by(const std::string& name);

}  // namespace amore::kernels::testing
