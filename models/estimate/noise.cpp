#include "models/estimate/noise.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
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
  std::vector<double> own;    // [column]: its part of the cost.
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
  split.own = sums.volume;
  for (std::size_t m = 0; m < scales.recorded; ++m) {
    const double floor = scales.rounding[m] * scales.rounding[m];
    const double scale =
        std::max(std::clamp((sums.whitened[m] + 1) / (sums.inliers[m] + 1), 0.1, 10.0), floor / split.total[m]);
    split.own[m] += sums.cells[m] * std::log(scale) + sums.whitened[m] / scale;
    split.total[m] *= scale;
  }
  for (std::size_t m = 0; m < split.ratio.size(); ++m)
    split.own[scales.column[m]] += split.ratio[m] > 0 && split.ratio[m] < kLastRatio ? kMixedCost : 0;
  split.cost = std::accumulate(split.own.begin(), split.own.end(), gate(scales.recorded) * sums.outliers);
  return split;
}

int nearest_ratio(const Noise& noise, std::size_t m, const DataScales& scales) {
  const double ratio = noise.process[m] / noise.measurement[scales.column[m]];
  int index = 0;
  while (index < kLastRatio && ratio > 1.5 * process_per_measurement(scales, m, index)) ++index;
  return index;
}

/// Coordinate descent over the ratios. A pass of the filter costs the cube of the states, so with many of them one pass
/// tries a move of every column, and each column's own part of the cost says whether that move was good.
class SplitSearch {
 public:
  SplitSearch(ModeFilter& filter, const DataScales& scales, const std::vector<double>& variance)
      : filter_(filter), scales_(scales), variance_(variance) {}

  const Split& best() const { return best_; }

  /// Keeps these ratios if they are the best so far. Returns what each column cost, or nothing if that is old news.
  std::vector<double> offer(const std::vector<int>& ratio) {
    if (std::ranges::count(seen_, ratio) > 0) return {};
    Split split = tried({seen_.emplace_back(ratio), variance_}, filter_, scales_);
    if (best_.ratio.empty() || split.cost < best_.cost) best_ = split;
    return std::move(split.own);
  }

  /// `states` are of different columns.
  void descend(const std::vector<std::size_t>& states) {
    // Near either end the likelihood is flat, so a single move there gains too little to be taken.
    move(states, [](int at) { return at == 0 ? 3 : at; });
    move(states, [](int at) { return at == kLastRatio ? kLastRatio - 2 : at; });
    for (const int way : {-1, 1}) {
      for (std::vector<std::size_t> going = states; !going.empty();)
        going = move(going, [&](int at) { return at > 0 && at < kLastRatio ? at + way : at; });
    }
    move(states, [&](int at) { return at < kLastRatio / 2 || scales_.recorded < scales_.column.size() ? 0 : at; });
  }

 private:
  /// Returns the states that gained by going from their ratio to `next(ratio)`.
  template <class Next>
  std::vector<std::size_t> move(std::vector<std::size_t> states, Next next) {
    const Split from = best_;
    std::vector<int> ratio = from.ratio;
    for (const std::size_t m : states) ratio[m] = next(ratio[m]);
    if (const std::vector<double> own = offer(ratio); !own.empty()) {
      for (const std::size_t m : states) {
        if (!(own[scales_.column[m]] < from.own[scales_.column[m]])) ratio[m] = from.ratio[m];
      }
      offer(ratio);
    }
    std::erase_if(states, [&](std::size_t m) { return best_.ratio[m] == from.ratio[m]; });
    return states;
  }

  ModeFilter& filter_;
  const DataScales& scales_;
  const std::vector<double>& variance_;
  Split best_;
  std::vector<std::vector<int>> seen_;
};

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
  constexpr std::size_t kMostSingly = 3;
  SplitSearch search(filter, scales, variance);
  if (!previous.measurement.empty()) {
    std::vector<int> ratio;
    for (std::size_t m = 0; m < states; ++m) ratio.push_back(nearest_ratio(previous, m, scales));
    search.offer(ratio);
  }
  for (const int same : {kLastRatio, 0, kLastRatio / 2}) search.offer(std::vector(states, same));
  std::vector<std::vector<std::size_t>> groups(states);
  for (std::size_t m = 0; m < states; ++m) groups[scales.recorded > kMostSingly ? scales.depth[m] : m].push_back(m);
  for (const std::vector<std::size_t>& group : groups) search.descend(group);
  return above_rounding(noise_of(tried(search.best(), filter, scales), scales), scales);
}

}  // namespace amore
