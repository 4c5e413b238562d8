#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <span>

namespace amore {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// The median size of a standard Gaussian, and the median of its square.
inline constexpr double kMedianOfGaussian = 0.6745;
inline constexpr double kMedianSquare = kMedianOfGaussian * kMedianOfGaussian;

/// The `share` quantile. It reorders the values; with none it is 0.
inline double quantile(std::span<double> values, double share) {
  if (values.empty()) return 0;
  const auto rank = std::min(static_cast<std::size_t>(share * static_cast<double>(values.size())), values.size() - 1);
  std::ranges::nth_element(values, values.begin() + static_cast<std::ptrdiff_t>(rank));
  return values[rank];
}

}  // namespace amore
