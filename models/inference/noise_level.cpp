#include "models/inference/noise_level.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/parallel.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"

namespace amore {
namespace {

constexpr std::size_t kPieceSteps = 256;

/// The noise of one state in one series.
struct NoiseLevel {
  double deviation = 0;
  bool bound = true;        ///< Whether the signal may hide the noise, which is then smaller than this.
  std::size_t samples = 0;  ///< The differences that it rests on.
};

/// The sizes of divided differences of one order, each over the length of its weights. Only where the state's magnitude
/// lies between `least` and `most`, in the mean.
template <std::size_t kOrder>
std::vector<double> difference_sizes(const Dataset& data, std::span<const Series> runs, std::size_t state,
                                     double least = 0, double most = kInfinity) {
  std::vector<double> sizes;
  for (const Series& run : runs) {
    for (std::size_t first = run.begin; first + kOrder < run.end(); first += 2) {
      double sum = 0, square = 0, magnitude = 0;
      const double per_span = 1 / (data.time[first + kOrder] - data.time[first]);
      for (std::size_t j = first; j <= first + kOrder; ++j) {
        double product = 1;
        for (std::size_t i = first; i <= first + kOrder; ++i)
          product *= i == j ? 1 : (data.time[j] - data.time[i]) * per_span;
        const double weight = 1 / product;
        sum += (data.values(j, state) - data.values(first, state)) * weight;
        square += weight * weight;
        magnitude += std::abs(data.values(j, state)) / (kOrder + 1);
      }
      if (magnitude < least || magnitude > most) continue;
      if (std::isfinite(square) && !std::isnan(sum)) sizes.push_back(std::abs(sum) / std::sqrt(square));
    }
  }
  return sizes;
}

/// Noise is the same at each order and in every row. A signal fades, and is rough in one mode and smooth in another.
/// `low` and `high` are the sizes of the third and the fifth differences.
bool is_white(std::vector<double>& low, std::vector<double>& high) {
  constexpr double kQuartileOfGaussian = 0.3186;
  constexpr double kAgreement = 1.5;
  const double coarse = quantile(low, 0.5) / kMedianOfGaussian, fine = quantile(high, 0.5) / kMedianOfGaussian;
  return coarse < kAgreement * fine && fine < kAgreement * coarse &&
         fine < 2 * quantile(high, 0.25) / kQuartileOfGaussian;
}

NoiseLevel level_in(const Dataset& data, std::span<const Series> runs, std::size_t state) {
  std::vector<double> low = difference_sizes<3>(data, runs, state), high = difference_sizes<5>(data, runs, state);
  const double fine = quantile(high, 0.5) / kMedianOfGaussian;
  const double deviation = std::max(fine, resolution(data, runs, state) / std::sqrt(12.0));
  return high.empty() || deviation == 0 ? NoiseLevel() : NoiseLevel{deviation, !is_white(low, high), high.size()};
}

/// [series], each from a few pieces spread over it.
std::vector<NoiseLevel> noise_by_series(const Dataset& data, std::size_t state) {
  constexpr std::size_t kMostPieces = 8;
  std::vector<NoiseLevel> found(data.series.size());
  parallel_for(found.size(), [&](std::size_t s) {
    const std::vector<Series> all = cut_runs({&data.series[s], 1}, kPieceSteps);
    std::vector<Series> pieces(std::min(all.size(), kMostPieces));
    for (std::size_t i = 0; i < pieces.size(); ++i) pieces[i] = all[i * all.size() / pieces.size()];
    found[s] = level_in(data, pieces, state);
  });
  return found;
}

/// The ratio of the variances, drawn towards 1 as far as chance could account for it.
double gain_over(const NoiseLevel& own, double typical) {
  constexpr double kChance = 2.5;  // Twice the standard error of a median size's logarithm, for one sample.
  constexpr double kLargestRatio = 1e3;
  if (!(own.deviation > 0 && typical > 0) || (own.bound && own.deviation > typical)) return 1;
  const double apart = std::log(own.deviation / typical);
  const double chance = kChance * kChance / static_cast<double>(own.samples);
  if (apart * apart <= chance) return 1;
  return std::pow(std::clamp(std::exp(apart - chance / apart), 1 / kLargestRatio, kLargestRatio), 2);
}

/// Noise that is a share of the reading stops falling somewhere, if only because the equations are not exact.
double gain_at(double magnitude, double typical) {
  constexpr double kLeast = 1.0 / 3;
  return std::pow(std::fmax(magnitude / typical, kLeast), 2);
}

}  // namespace

// Rounding to steps of h makes a smooth record's second differences multiples of h, which come in pairs of opposite
// sign. Those of an exact record that runs straight between switches may be multiples too, but they come alone.
double resolution(const Dataset& data, std::span<const Series> runs, std::size_t state) {
  constexpr double kRoundOff = 1e-12, kOffLattice = 0.15;
  std::vector<double> bends;
  double paired = 0, low = kInfinity, high = -kInfinity;
  for (const Series& run : runs) {
    double last = 0;
    for (std::size_t row = run.begin + 2; row < run.end(); ++row) {
      const double first = data.values(row - 2, state), value = data.values(row, state);
      double bend = first - 2 * data.values(row - 1, state) + value;
      if (!(std::abs(bend) > kRoundOff * (std::abs(first) + std::abs(value)))) bend = 0;
      if (bend != 0) bends.push_back(std::abs(bend));
      paired += bend * std::exchange(last, bend) < 0 ? 1 : 0;
      low = std::fmin(low, value);
      high = std::fmax(high, value);
    }
  }
  const auto count = static_cast<double>(bends.size());
  if (paired < std::max(4.0, count / 4)) return 0;
  // A converter's steps are often printed to fewer digits, which adds a far finer lattice. The coarse one is the noise.
  for (const double share : {0.5, 0.25, 0.1}) {
    const double step = quantile(bends, share);
    double stray = 0;
    for (std::size_t i = 0; i < bends.size() && stray < count / 10; ++i)
      stray += std::abs(std::remainder(bends[i], step)) > kOffLattice * step ? 1 : 0;
    if (stray < count / 10 && high - low > 2.5 * step) return step;
  }
  return 0;
}

// White noise of standard deviation s gives n-th differences of s sqrt((2n choose n)), while a smooth signal's fade.
// Switches spoil the high orders and curvature the low ones, both upwards, so the least estimate is the best.
double white_noise(const Dataset& data, std::span<const Series> runs, std::size_t state) {
  constexpr double kDecileOfGaussian = 1.645;
  double least = kInfinity;
  for (const auto of_order : {difference_sizes<2>, difference_sizes<3>, difference_sizes<5>}) {
    std::vector<double> sizes = of_order(data, runs, state, 0, kInfinity);
    if (sizes.empty()) continue;
    // A coarsely rounded signal is flat most of the time, which only its upper quantiles show.
    const double median = quantile(sizes, 0.5) / kMedianOfGaussian;
    least = std::min(least, median > 0 ? median : quantile(sizes, 0.9) / kDecileOfGaussian);
  }
  return std::isfinite(least) ? least : 0;
}

double noise_of_noisier(const Dataset& data, std::size_t state) {
  std::vector<double> deviations;
  for (const NoiseLevel& own : noise_by_series(data, state)) deviations.push_back(own.bound ? 0 : own.deviation);
  return quantile(deviations, 0.9);
}

double uneven_noise(const Dataset& data, std::size_t state) {
  constexpr double kUnlike = 2;  // A gain.
  constexpr double kLeastShare = 0.1;
  const std::vector<NoiseLevel> found = noise_by_series(data, state);
  const auto total = [&](auto term) {
    double sum = 0;
    for (const NoiseLevel& own : found) sum += static_cast<double>(own.samples) * term(own);
    return data.comm->sum(sum);
  };
  const double white = total([](const NoiseLevel& own) { return own.bound ? 0 : 1; });
  if (white == 0) return 0;
  const double typical =
      std::exp(total([](const NoiseLevel& own) { return own.bound ? 0 : std::log(own.deviation); }) / white);
  const double unlike = total(
      [&](const NoiseLevel& own) { return std::abs(std::log(gain_over(own, typical))) > std::log(kUnlike) ? 1 : 0; });
  return unlike > kLeastShare * white ? typical : 0;
}

ProportionalNoise proportional_noise(const Dataset& data, std::span<const Series> runs, std::size_t state) {
  constexpr double kUnlike = 2.5;
  constexpr std::size_t kFewest = 16;
  std::vector<double> magnitudes;
  for (const Series& run : runs) {
    for (std::size_t row = run.begin; row < run.end(); ++row) {
      if (!std::isnan(data.values(row, state))) magnitudes.push_back(std::abs(data.values(row, state)));
    }
  }
  const double low = quantile(magnitudes, 0.3), high = quantile(magnitudes, 0.85), top = quantile(magnitudes, 0.93);
  if (!(top > kUnlike * low)) return {};
  std::vector<double> at_high = difference_sizes<5>(data, runs, state, high),
                      at_low = difference_sizes<5>(data, runs, state, 0, low);
  if (std::min(at_high.size(), at_low.size()) < kFewest) return {};
  const double large = quantile(at_high, 0.5) / kMedianOfGaussian, small = quantile(at_low, 0.5) / kMedianOfGaussian;
  if (!(large > kUnlike * small)) return {};
  std::vector<double> coarse = difference_sizes<3>(data, runs, state, high);
  if (!is_white(coarse, at_high)) return {};
  return {top * std::max(2 * small / large, 0.1), large};
}

Matrix noise_gains(const Dataset& data, std::span<const double> typical, std::span<const double> readings) {
  Matrix gains;
  for (std::size_t m = 0; m < typical.size(); ++m) {
    if (typical[m] == 0) continue;
    if (gains.cols() == 0) gains = Matrix(data.rows(), typical.size(), 1);
    const std::vector<NoiseLevel> found = noise_by_series(data, m);
    for (std::size_t s = 0; s < found.size(); ++s) {
      const double gain = gain_over(found[s], typical[m]);
      for (std::size_t row = data.series[s].begin; row < data.series[s].end(); ++row) gains(row, m) = gain;
    }
  }
  for (std::size_t m = 0; m < readings.size(); ++m) {
    if (readings[m] == 0) continue;
    if (gains.cols() == 0) gains = Matrix(data.rows(), readings.size(), 1);
    for (const Series& series : data.series) {
      for (std::size_t row = series.begin; row < series.end(); ++row) {
        Moments near;  // The row alone would count for more where its noise happens to be low.
        for (std::size_t i = std::max(row, series.begin + 1) - 1; i < std::min(row + 2, series.end()); ++i)
          near.add(std::abs(data.values(i, m)));
        gains(row, m) = gain_at(near.mean(), readings[m]);
      }
    }
  }
  return gains;
}

void RecentNoise::restart() {
  gain_.assign(std::max(typical_.size(), readings_.size()), 1);
  recent_ = {.values = Matrix(0, typical_.size())};
}

void RecentNoise::add(double time, std::span<const double> states) {
  constexpr std::size_t kRowsPerLook = 16;
  for (std::size_t m = 0; m < readings_.size(); ++m) {
    if (readings_[m] > 0 && !std::isnan(states[m])) gain_[m] = gain_at(std::abs(states[m]), readings_[m]);
  }
  if (typical_.empty()) return;
  if (recent_.rows() == 2 * kPieceSteps) recent_ = subset(recent_, std::vector{Series{kPieceSteps, kPieceSteps}});
  recent_.time.push_back(time);
  recent_.values.append_row(states);
  for (std::size_t m = 0; recent_.rows() % kRowsPerLook == 0 && m < typical_.size(); ++m) {
    if (typical_[m] > 0)
      gain_[m] = gain_over(level_in(recent_, std::vector{Series{0, recent_.rows()}}, m), typical_[m]);
  }
}

}  // namespace amore
