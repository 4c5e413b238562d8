#include "models/estimate/noise.hpp"

#include <array>
#include <cmath>
#include <limits>

#include "core/statistics.hpp"

namespace amore {
namespace {

/// The candidate ratios of a typical step's process variance to the measurement variance.
constexpr std::array kRatios{0.0, 1e-5, 1e-4, 1e-3, 1e-2, 0.04, 0.15, 0.5, 1.5, 5.0, 1e6};
constexpr int kLastRatio = kRatios.size() - 1;
/// What a state must gain, in twice the log-likelihood, to have both kinds of noise rather than one.
constexpr double kMixedCost = 5;
constexpr std::size_t kTrialSteps = 1024;

/// One way to split the noise, and how well it did.
struct Split {
  std::vector<int> ratio;     // [state], into kRatios.
  std::vector<double> total;  // [state]: 2 * measurement + process * time step.
  double cost = std::numeric_limits<double>::infinity();
};

Noise noise_of(const Split& split, const DataScales& scales) {
  Noise noise;
  for (std::size_t m = 0; m < split.ratio.size(); ++m) {
    const double ratio = kRatios[split.ratio[m]];
    const double measurement = split.total[m] / (2 + ratio);
    noise.measurement.push_back(std::max(measurement, scales.rounding[m] * scales.rounding[m] / 2));
    noise.process.push_back(ratio * measurement / scales.time_step);
  }
  return noise;
}

/// Scores a split, and rescales it so that its innovations have the size that it predicts.
Split tried(Split split, std::span<const LinearSteps> steps, const DataScales& scales) {
  const std::size_t states = split.ratio.size();
  const Noise noise = noise_of(split, scales);
  std::vector<double> squares(states, 0.0), unit(states);
  for (std::size_t m = 0; m < states; ++m) unit[m] = 1 / split.total[m];
  double cost = 0, volume = 1, inliers = 0, all = 0;
  kalman::with_size(states, [&](auto n) {
    for (const LinearSteps& share : steps) {
      filter(n, share, noise, [&](std::size_t, const Innovation& found) {
        ++all;
        for (std::size_t m = 0; m < n; ++m) volume *= found.variance[m] * unit[m];
        if (!(volume < 1e100 && volume > 1e-100)) {  // One logarithm serves many steps.
          cost += std::isfinite(volume) && volume > 0 ? std::log(volume) : 700;
          volume = 1;
        }
        if (!(found.distance < kalman::gate(n))) return;
        ++inliers;
        for (std::size_t m = 0; m < n; ++m) squares[m] += found.error[m] * found.error[m] / found.variance[m];
      });
    }
  });
  split.cost = cost + std::log(volume) + (all - inliers) * kalman::gate(states);
  for (std::size_t m = 0; m < states; ++m) {
    const double floor = scales.rounding[m] * scales.rounding[m];
    const double scale = std::max(std::clamp((squares[m] + 1) / (inliers + 1), 0.1, 10.0), floor / split.total[m]);
    split.cost += all * std::log(split.total[m] * scale) + squares[m] / scale;
    split.cost += split.ratio[m] > 0 && split.ratio[m] < kLastRatio ? kMixedCost : 0;
    split.total[m] *= scale;
  }
  return split;
}

int nearest_ratio(const Noise& noise, std::size_t m, double time_step) {
  const double ratio = noise.process[m] * time_step / noise.measurement[m];
  int index = 0;
  while (index < kLastRatio && ratio > 1.5 * kRatios[index]) ++index;
  return index;
}

}  // namespace

std::vector<double> step_variance(std::span<const LinearSteps> steps, const DataScales& scales) {
  // A median would write off the transients of a system that is mostly at rest, and they hold the information.
  constexpr double kShare = 0.85;
  constexpr double kGaussianQuantile = 1.4395;
  std::vector<double> variance, sizes;
  for (std::size_t m = 0; m < scales.motion.size(); ++m) {
    sizes.clear();
    for (const LinearSteps& share : steps) {
      for (std::size_t t = 0; t < share.size(); ++t)
        sizes.push_back(std::abs(share.residual(t, m)) / std::sqrt(share.gain(t, m)));
    }
    const double deviation =
        std::clamp(quantile(sizes, kShare) / kGaussianQuantile, scales.rounding[m], 1e6 * scales.motion[m]);
    variance.push_back(deviation * deviation);
  }
  return variance;
}

Noise estimate_noise(std::span<const LinearSteps> steps, const DataScales& scales, const Noise& previous) {
  const std::size_t states = scales.motion.size();
  const std::vector<double> total = step_variance(steps, scales);
  std::size_t shares = 0;
  for (std::size_t seen = 0; shares < steps.size() && seen < kTrialSteps; ++shares) seen += steps[shares].size();

  Split best;
  const auto improves = [&](const std::vector<int>& ratio) {
    if (ratio == best.ratio) return false;
    Split split = tried({ratio, total}, steps.first(shares), scales);
    if (!best.ratio.empty() && !(split.cost < best.cost)) return false;
    best = std::move(split);
    return true;
  };
  if (!previous.measurement.empty()) {
    std::vector<int> ratio;
    for (std::size_t m = 0; m < states; ++m) ratio.push_back(nearest_ratio(previous, m, scales.time_step));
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
    if (best.ratio[m] < kLastRatio / 2) moved(0);
  }
  return noise_of(tried(best, steps, scales), scales);
}

}  // namespace amore
