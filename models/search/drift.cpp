#include "models/search/drift.hpp"

#include <algorithm>
#include <cmath>

#include "core/sample.hpp"
#include "core/statistics.hpp"

namespace amore {

std::size_t motion_horizon(const Dataset& data, std::size_t recorded) {
  constexpr std::size_t kLongestLag = 128;
  const std::vector<double> spreads = spreads_of(data, recorded);
  std::size_t lag = 4;
  for (; lag < kLongestLag; lag *= 2) {
    Moments moved;
    for (const Series& series : data.series) {
      for (std::size_t row = series.begin + lag; row < series.end(); ++row) {
        for (std::size_t m = 0; m < recorded; ++m)
          moved.add(std::pow((data.values(row, m) - data.values(row - lag, m)) / spreads[m], 2));
      }
    }
    if (moved.mean() > 1) break;
  }
  return 4 * lag;
}

Drift drift_of(const Candidate& candidate, std::size_t horizon) {
  constexpr double kFinest = 1e-5;  // Of the spread. Under less noise an unknown start costs the filter all its digits.
  constexpr double kSettling = 0.25;
  const Frame& frame = *candidate.frame;
  const Model& model = candidate.model;
  const std::vector<double> spreads = spreads_of(*frame.data, model.recorded());
  Noise noise{model.measurement_variance, std::vector(model.states, 0.0)};
  for (std::size_t m = 0; m < spreads.size(); ++m) noise.measurement[m] += std::pow(kFinest * spreads[m], 2);
  Drift found;
  std::vector<std::vector<double>> shares(spreads.size());
  for (std::size_t k = 0; k < candidate.size(); ++k) {
    const std::vector<Series> runs = cut_runs(
        runs_in_mode(*frame.data, frame.scales, candidate.segmentation.modes, static_cast<int>(k), frame.scales.margin),
        horizon);
    if (runs.empty()) continue;
    ModeFilter filter({model, k, frame.scales, frame.device}, *frame.data, runs);
    const Matrix& errors = filter.errors(noise);
    for (std::size_t place = 0; const Series& run : runs) {
      const std::vector<double> sizes = root_mean_squares(errors, {&run, 1}, spreads.size(), kSettling, place);
      place += run.length;
      for (std::size_t m = 0; m < sizes.size(); ++m) {
        shares[m].insert(shares[m].end(), run.length, sizes[m] / spreads[m]);  // A run counts by its length.
        if (run.length > 4 * model.states) found.worst = std::max(found.worst, sizes[m] / spreads[m]);
      }
    }
  }
  for (std::vector<double>& column : shares) found.typical.push_back(std::max(quantile(column, 0.5), kFinest));
  for (std::size_t m = 0; m < spreads.size(); ++m)
    found.at_the_noise = found.at_the_noise && found.typical[m] * spreads[m] < 1.4 * std::sqrt(noise.measurement[m]);
  return found;
}

std::vector<double> spreads_of(const Dataset& data, std::size_t recorded) {
  std::vector<double> spreads;
  for (std::size_t m = 0; m < recorded; ++m) {
    Moments column;
    for (std::size_t row = 0; row < data.rows(); ++row) column.add(data.observations()(row, m));
    spreads.push_back(column.spread());
  }
  return spreads;
}

std::vector<double> root_mean_squares(const Matrix& errors, std::span<const Series> runs, std::size_t columns,
                                      double share, std::size_t place) {
  std::vector<double> squares(columns), counts(columns);
  for (const Series& run : runs) {
    for (std::size_t t = 0; t < run.length; ++t, ++place) {
      for (std::size_t m = 0; m < columns && static_cast<double>(t) >= share * static_cast<double>(run.length); ++m) {
        if (std::isnan(errors(place, m))) continue;
        squares[m] += errors(place, m) * errors(place, m);
        ++counts[m];
      }
    }
  }
  for (std::size_t m = 0; m < columns; ++m) squares[m] = std::fmin(std::sqrt(squares[m] / counts[m]), 1e100);
  return squares;
}

}  // namespace amore
