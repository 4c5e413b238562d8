#include "models/search/splits.hpp"

#include <algorithm>
#include <cmath>

namespace amore {
namespace {

/// Whether no state drifts from the first half of these rows to the second.
bool at_rest(const Dataset& data, const DataScales& scales, const Series& rows) {
  constexpr double kStill = 0.03;  // Of a typical step.
  const std::size_t half = rows.length / 2;
  for (std::size_t m = 0; m < data.states.size(); ++m) {
    double drift = 0;
    for (std::size_t row = rows.begin; row < rows.begin + half; ++row) {
      drift += data.values(row + half, m) - data.values(row, m);
    }
    if (!(std::abs(drift) < kStill * scales.motion[m] * static_cast<double>(half * half))) return false;
  }
  return true;
}

/// The rows of blocks that are at rest, each next to another.
std::vector<std::size_t> resting_rows(const Dataset& data, const DataScales& scales) {
  const std::size_t block = std::max<std::size_t>(16, 4 * scales.window);
  std::vector<std::size_t> rows;
  for (const Series& series : data.series) {
    std::size_t resting = 0;
    for (std::size_t end = series.begin + block; end <= series.end(); end += block) {
      resting = at_rest(data, scales, {end - block, block}) ? resting + 1 : 0;
      for (std::size_t row = end - (resting == 2 ? 2 : 1) * block; resting > 1 && row < end; ++row) rows.push_back(row);
    }
  }
  return rows;
}

/// The rows of a mode in which a state rises.
std::vector<std::size_t> rising_rows(const Dataset& data, std::span<const int> modes, std::size_t mode,
                                     std::size_t state) {
  std::vector<std::size_t> rows;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      if (modes[row] == static_cast<int>(mode) && data.values(row, state) > data.values(row - 1, state))
        rows.push_back(row);
    }
  }
  return rows;
}

Hypothesis with_mode(const Hypothesis& from, const Mode& mode, std::span<const std::size_t> rows) {
  Hypothesis split{.model = from.model, .segmentation = {.modes = from.segmentation.modes}};
  split.model.modes.push_back(mode);
  for (const std::size_t row : rows) split.segmentation.modes[row] = static_cast<int>(from.size());
  return split;
}

}  // namespace

std::vector<Hypothesis> plain_splits(const Hypothesis& from, const Problem& problem) {
  constexpr double kLeastSide = 0.1;  // Of the mode's rows.
  constexpr double kMostOfStep = 0.5;
  constexpr std::size_t kMostVariables = 6;
  const Dataset& data = problem.data;
  const std::vector<Mode>& modes = from.model.modes;
  const auto largest = std::ranges::max_element(modes, {}, &Mode::share);
  std::vector<Hypothesis> splits;

  Mode still = *largest;
  std::ranges::fill(still.coefficients.flat(), 0.0);
  const bool has_rest = std::ranges::count(modes, still.coefficients, &Mode::coefficients) > 0;
  if (const auto rows = resting_rows(data, problem.scales); !rows.empty() && !has_rest) {
    splits.push_back(with_mode(from, still, rows));
  }
  for (std::size_t v = 0; from.model.filtered() && v < std::min(data.values.cols(), kMostVariables); ++v) {
    std::vector<std::size_t> rows;
    for (std::size_t row = 0; row < data.rows(); ++row) {
      if (from.segmentation.modes[row] == largest - modes.begin() && data.values(row, v) > 0) rows.push_back(row);
    }
    const double side = static_cast<double>(rows.size()) / (largest->share * static_cast<double>(data.rows()));
    if (side > kLeastSide && side < 1 - kLeastSide) splits.push_back(with_mode(from, *largest, rows));
  }
  for (std::size_t k = 0; k < modes.size(); ++k) {
    const ModeFit& fit = from.fits[k];
    for (std::size_t m = 0; m < fit.noise.process.size(); ++m) {
      const bool lost = fit.noise.deviation(m, problem.scales.time_step) > kMostOfStep * problem.scales.motion[m];
      if (!lost || !fit.unexplained(m, problem.scales)) continue;
      splits.push_back(with_mode(from, modes[k], rising_rows(data, from.segmentation.modes, k, m)));
      break;
    }
  }
  return splits;
}

}  // namespace amore
