#pragma once

#include <string>
#include <vector>

#include "core/statistics.hpp"

namespace amore {

/// Whether to trust a model, and what its fit saw, against which new data is checked. docs/trust.md has the rules.
struct Verdict {
  /// Trusted equations account for the recorded motion down to about the noise, and no rival does as well.
  bool trusted() const { return reasons.empty(); }

  std::vector<std::string> reasons;  ///< Each gives its evidence, the likeliest cause and what to try.
  double log_density = kUnknown;     ///< Of a fitted cell on average, as mean_log_density() takes it.
  std::vector<std::string> units;    ///< As Dataset::units.
};

}  // namespace amore
