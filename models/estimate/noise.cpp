#include "models/estimate/noise.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/statistics.hpp"
#include "kernels/ops/regression.hpp"

namespace amore {
namespace {

/// The candidate ratios of a typical step's process variance to the measurement variance. A state that shows after d
/// integrations takes them to the power d + 1, which gives the filter the same bandwidth.
constexpr std::array kRatios{0.0, 1e-5, 1e-4, 1e-3, 1e-2, 0.04, 0.15, 0.5, 1.5, 5.0, 1e6};
constexpr int kLastRatio = kRatios.size() - 1;
/// What a state must gain, in twice the log-likelihood, to have both kinds of noise rather than one.
constexpr double kMixedCost = 5;

/// One way to split the noise, and how well it did.
struct Split {
  std::vector<int> ratio;     // [state], into kRatios.
  std::vector<double> total;  // [column]: the variance of one step's residual.
  double cost = kInfinity;
};

/// The process variance per unit of time that gives a state the ratio kRatios[index], for a measurement variance of 1.
double process_per_measurement(const DataScales& scales, std::size_t state, int index) {
  const auto order = static_cast<double>(scales.depth[state] + 1);
  return std::min(std::pow(kRatios[index], order), 1e12) / std::pow(scales.time_step, 2 * order - 1);
}

Noise noise_of(const Split& split, const DataScales& scales) {
  // Extrapolating from n rows gives white noise the variance (2n choose n).
  std::vector<double> extrapolated(scales.recorded, 1), process(scales.recorded, 0);
  for (std::size_t m = 0; m < split.ratio.size(); ++m) {
    const auto order = static_cast<double>(scales.depth[m] + 1);
    extrapolated[scales.column[m]] *= (4 * order - 2) / order;
    process[scales.column[m]] +=
        process_per_measurement(scales, m, split.ratio[m]) * std::pow(scales.time_step, 2 * order - 1);
  }
  Noise noise;
  for (std::size_t m = 0; m < split.ratio.size(); ++m) {
    const std::size_t column = scales.column[m];
    const double measurement = split.total[column] / (extrapolated[column] + process[column]);
    noise.measurement.push_back(m == column ? measurement : 1);
    noise.process.push_back(measurement * process_per_measurement(scales, m, split.ratio[m]));
  }
  return noise;
}

Noise above_rounding(Noise noise, const DataScales& scales) {
  for (std::size_t m = 0; m < scales.recorded; ++m) {
    noise.measurement[m] = std::max(noise.measurement[m], scales.rounding[m] * scales.rounding[m] / 2);
  }
  return noise;
}

/// Scores a split, and rescales it so that its innovations have the size that it predicts.
Split tried(Split split, ModeFilter& filter, const DataScales& scales) {
  const ModeFilter::Squares sums = filter.squares(above_rounding(noise_of(split, scales), scales));
  split.cost = sums.cost;
  for (std::size_t m = 0; m < scales.recorded; ++m) {
    const double floor = scales.rounding[m] * scales.rounding[m];
    const double scale =
        std::max(std::clamp((sums.whitened[m] + 1) / (sums.inliers[m] + 1), 0.1, 10.0), floor / split.total[m]);
    split.cost += sums.cells[m] * std::log(scale) + sums.whitened[m] / scale;
    split.total[m] *= scale;
  }
  for (const int index : split.ratio) split.cost += index > 0 && index < kLastRatio ? kMixedCost : 0;
  return split;
}

int nearest_ratio(const Noise& noise, std::size_t m, const DataScales& scales) {
  const double ratio = noise.process[m] / noise.measurement[scales.column[m]];
  int index = 0;
  while (index < kLastRatio && ratio > 1.5 * process_per_measurement(scales, m, index)) ++index;
  return index;
}

}  // namespace

std::vector<double> step_variance(ModeFilter& filter, const DataScales& scales) {
  // A median would write off the transients of a system that is mostly at rest, and they hold the information.
  constexpr double kShare = 0.85;
  constexpr double kGaussianQuantile = 1.4395;
  // With nothing but process noise, of any size, the filter believes each row.
  Split believing{std::vector(scales.column.size(), kLastRatio)};
  for (std::size_t m = 0; m < scales.recorded; ++m) believing.total.push_back(std::pow(1e-4 * scales.motion[m], 2));
  std::vector<double> variance;
  for (std::vector<double>& sizes : filter.sizes(noise_of(believing, scales), believing.total)) {
    const std::size_t m = variance.size();
    const ops::simd::OrderStatistic upper{
        sizes.size(), static_cast<std::size_t>(kShare * static_cast<double>(sizes.size())), sizes.data()};
    const double size = sizes.empty() ? scales.motion[m] : ops::simd::run(upper) / kGaussianQuantile;
    variance.push_back(std::pow(std::clamp(size, scales.rounding[m], 1e6 * scales.motion[m]), 2));
  }
  return variance;
}

Noise estimate_noise(ModeFilter& filter, const DataScales& scales, const std::vector<double>& variance,
                     const Noise& previous) {
  const std::size_t states = scales.column.size();
  Split best;
  std::vector<std::vector<int>> seen;
  const auto improves = [&](const std::vector<int>& ratio) {
    if (std::ranges::count(seen, ratio) > 0) return false;
    Split split = tried({seen.emplace_back(ratio), variance}, filter, scales);
    if (!best.ratio.empty() && !(split.cost < best.cost)) return false;
    best = std::move(split);
    return true;
  };
  if (!previous.measurement.empty()) {
    std::vector<int> ratio;
    for (std::size_t m = 0; m < states; ++m) ratio.push_back(nearest_ratio(previous, m, scales));
    improves(ratio);
  }
  for (const int same : {kLastRatio, 0, kLastRatio / 2}) improves(std::vector(states, same));
  for (std::size_t m = 0; m < states; ++m) {
    const auto moved = [&](int to) {
      std::vector<int> ratio = best.ratio;
      ratio[m] = std::clamp(to, 0, kLastRatio);
      return improves(ratio);
    };
    // Near either end the likelihood is flat, so a single move there gains too little to be taken.
    if (best.ratio[m] == 0) moved(3);
    if (best.ratio[m] == kLastRatio) moved(kLastRatio - 2);
    for (const int way : {-1, 1}) {
      while (best.ratio[m] > 0 && best.ratio[m] < kLastRatio && moved(best.ratio[m] + way)) continue;
    }
    if (best.ratio[m] < kLastRatio / 2 || scales.recorded < states) moved(0);
  }
  return above_rounding(noise_of(tried(best, filter, scales), scales), scales);
}

}  // namespace amore
