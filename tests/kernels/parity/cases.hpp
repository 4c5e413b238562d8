// The one table of kernel cases. A case is a description; its arrays are drawn from a seed that its name gives.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "amore/kernels.h"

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

const std::vector<ChainCase>& chain_cases();
const std::vector<StepsCase>& steps_cases();

}  // namespace amore::kernels::testing
