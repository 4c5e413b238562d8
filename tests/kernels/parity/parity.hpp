// Runs a case on any back end, in that back end's memory, and compares the results with the reference's.
//
//     for (const ChainCase& c : chain_cases()) CHECK(differences(run(device, kSmooth, c), expected(kSmooth, c)) == "");
#pragma once

#include <cstddef>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "amore/kernels.h"
#include "tests/kernels/parity/cases.hpp"

namespace amore::kernels::testing {

/// A back end and the memory that it works in. The defaults are the host's.
struct Device {
  amore_context context{};
  void* (*allocate)(std::size_t bytes) = [](std::size_t bytes) { return std::malloc(bytes); };
  void (*release)(void* memory) = [](void* memory) { std::free(memory); };
  /// In either direction, after all work so far has finished.
  void (*copy)(void* to, const void* from, std::size_t bytes) = [](void* to, const void* from, std::size_t bytes) {
    std::memcpy(to, from, bytes);
  };
};

/// A value may be off by absolute + relative * |expected|. NaN and infinities must match.
struct Tolerance {
  double absolute = 0;
  double relative = 0;
  bool keeps_zeros = false;  ///< whether an expected 0 must be exactly 0
};

struct Output {
  std::string name;
  std::vector<double> values;
  Tolerance tolerance;
};
using Results = std::vector<Output>;

enum ChainCall {
  kSmooth,            ///< forward-backward with every output
  kSmoothEachAlone,   ///< the same results, from one call for each output with the others null
  kSmoothBySequence,  ///< with each sequence's own gradients
  kFilter,
  kFilterWithoutState,
  kFilterResumed,  ///< a second call goes on from the first one's log_state, in place
  kViterbi,
};
enum StepsCall { kFeatures, kStepLikelihood };  ///< each with its backward pass
enum InnovationsCall {
  kInnovations,           ///< with every output that the case allows
  kInnovationsEachAlone,  ///< the same results, from one call for each output with the others null
  kInnovationsInPlace,    ///< a second call resumes from the first one's beliefs, along its smoothed states
};

/// Every array lies between guard zones, outputs and the misaligned workspace start as NaN, and a call that fails or
/// writes to a guard zone or an input throws.
Results run(const Device& device, ChainCall call, const ChainCase& description);
Results run(const Device& device, StepsCall call, const StepsCase& description);
Results run(const Device& device, InnovationsCall call, const InnovationsCase& description);
/// For data that has been changed since it was drawn.
Results run(const Device& device, InnovationsCall call, const InnovationsData& data);

template <class Call, class Case>
Results expected(Call call, const Case& description) {
  return run({.context = {.backend = AMORE_BACKEND_REFERENCE}}, call, description);
}

/// Empty if the results agree; otherwise a line for each output that does not, with its first wrong element.
std::string differences(const Results& actual, const Results& wanted);
bool same_bits(const Results& a, const Results& b);

}  // namespace amore::kernels::testing
