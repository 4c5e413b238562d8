#include "models/noise_level.hpp"

#include <algorithm>
#include <cmath>

#include "core/statistics.hpp"
#include "models/parallel.hpp"
#include "models/sample.hpp"

namespace amore {
namespace {

/// The sizes of divided differences of one order, each over the length of its weights.
std::vector<double> difference_sizes(const Dataset& data, std::span<const Series> runs, std::size_t state,
                                     std::size_t order) {
  std::vector<double> sizes;
  for (const Series& run : runs) {
    for (std::size_t first = run.begin; first + order < run.end(); first += 2) {
      double sum = 0, square = 0;
      const double span = data.time[first + order] - data.time[first];
      for (std::size_t j = first; j <= first + order; ++j) {
        double product = 1;
        for (std::size_t i = first; i <= first + order; ++i) {
          if (i != j) product *= (data.time[j] - data.time[i]) / span;
        }
        sum += (data.values(j, state) - data.values(first, state)) / product;
        square += 1 / (product * product);
      }
      if (std::isfinite(square) && !std::isnan(sum)) sizes.push_back(std::abs(sum) / std::sqrt(square));
    }
  }
  return sizes;
}

/// [series], each from a few pieces spread over it.
std::vector<WhiteNoise> noise_by_series(const Dataset& data, std::size_t state) {
  constexpr std::size_t kPieceSteps = 256;
  constexpr std::size_t kMostPieces = 8;
  std::vector<WhiteNoise> found(data.series.size());
  parallel_for(found.size(), [&](std::size_t s) {
    const std::vector<Series> all = cut_runs({&data.series[s], 1}, kPieceSteps);
    std::vector<Series> pieces(std::min(all.size(), kMostPieces));
    for (std::size_t i = 0; i < pieces.size(); ++i) pieces[i] = all[i * all.size() / pieces.size()];
    found[s] = white_noise(data, pieces, state);
  });
  return found;
}

/// The ratio of the variances, less what chance could account for.
double gain_over(const WhiteNoise& own, double typical) {
  constexpr double kChance = 2.5;  // Twice the standard error of a median size's logarithm, for one sample.
  constexpr double kLargestRatio = 1e3;
  if (!(own.deviation > 0 && typical > 0) || (own.bound && own.deviation > typical)) return 1;
  const double apart = std::log(own.deviation / typical);
  const double beyond = std::abs(apart) - kChance / std::sqrt(static_cast<double>(own.samples));
  return std::exp(2 * std::copysign(std::clamp(beyond, 0.0, std::log(kLargestRatio)), apart));
}

}  // namespace

// White noise of standard deviation s gives n-th differences of s sqrt((2n choose n)), while a smooth signal's fade.
// Switches spoil the high orders and curvature the low ones, both upwards, so the least estimate is the best.
WhiteNoise white_noise(const Dataset& data, std::span<const Series> runs, std::size_t state) {
  constexpr double kDecileOfGaussian = 1.645, kQuartileOfGaussian = 0.3186;
  constexpr double kAgreement = 1.5;
  std::vector<WhiteNoise> estimates;
  for (const std::size_t order : {2, 3, 5}) {
    std::vector<double> sizes = difference_sizes(data, runs, state, order);
    if (sizes.empty()) continue;
    // A coarsely rounded signal is flat most of the time, which only its upper quantiles show.
    const double median = quantile(sizes, 0.5) / kMedianOfGaussian;
    const double deviation = median > 0 ? median : quantile(sizes, 0.9) / kDecileOfGaussian;
    // Noise is in every row, while a signal is rough in one mode and smooth in another.
    const bool patchy = !(2 * quantile(sizes, 0.25) / kQuartileOfGaussian > deviation);
    if (std::isfinite(deviation)) estimates.push_back({deviation, patchy, sizes.size()});
  }
  if (estimates.empty()) return {};
  std::ranges::sort(estimates, {}, &WhiteNoise::deviation);
  WhiteNoise least = estimates[0];
  least.bound = least.bound || estimates.size() < 2 || estimates[1].deviation > kAgreement * least.deviation;
  return least;
}

double noise_of_noisier(const Dataset& data, std::size_t state) {
  std::vector<double> deviations;
  for (const WhiteNoise& own : noise_by_series(data, state)) deviations.push_back(own.bound ? 0 : own.deviation);
  return quantile(deviations, 0.9);
}

double uneven_noise(const Dataset& data, std::size_t state) {
  constexpr double kUnlike = 2;  // A gain.
  constexpr double kLeastShare = 0.1;
  const std::vector<WhiteNoise> found = noise_by_series(data, state);
  const auto total = [&](auto term) {
    double sum = 0;
    for (const WhiteNoise& own : found) sum += static_cast<double>(own.samples) * term(own);
    return data.team->sum(sum);
  };
  const double white = total([](const WhiteNoise& own) { return own.bound ? 0 : 1; });
  if (white == 0) return 0;
  const double typical =
      std::exp(total([](const WhiteNoise& own) { return own.bound ? 0 : std::log(own.deviation); }) / white);
  const double unlike = total(
      [&](const WhiteNoise& own) { return std::abs(std::log(gain_over(own, typical))) > std::log(kUnlike) ? 1 : 0; });
  return unlike > kLeastShare * white ? typical : 0;
}

Matrix noise_gains(const Dataset& data, std::span<const double> typical) {
  Matrix gains;
  for (std::size_t m = 0; m < typical.size(); ++m) {
    if (typical[m] == 0) continue;
    if (gains.cols() == 0) gains = Matrix(data.rows(), typical.size(), 1);
    const std::vector<WhiteNoise> found = noise_by_series(data, m);
    for (std::size_t s = 0; s < found.size(); ++s) {
      const double gain = gain_over(found[s], typical[m]);
      for (std::size_t row = data.series[s].begin; row < data.series[s].end(); ++row) gains(row, m) = gain;
    }
  }
  return gains;
}

}  // namespace amore
