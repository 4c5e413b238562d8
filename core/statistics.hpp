#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <span>

namespace amore {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

inline constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();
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

/// The running mean and standard deviation of the finite values among those added.
class Moments {
 public:
  void add(double value) {
    if (!std::isfinite(value)) return;
    const double before = value - mean_;
    mean_ += before / ++count_;
    squares_ += before * (value - mean_);
  }
  bool empty() const { return count_ == 0; }
  double mean() const { return mean_; }
  double variance() const { return count_ > 0 ? squares_ / count_ : 0; }
  /// 1 if the values are all the same, so that it can always serve as a unit.
  double spread() const { return squares_ > 0 ? std::sqrt(squares_ / count_) : 1; }

 private:
  double count_ = 0;
  double mean_ = 0;
  double squares_ = 0;
};

}  // namespace amore
