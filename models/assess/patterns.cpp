#include "models/assess/patterns.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "core/library.hpp"
#include "core/statistics.hpp"
#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

constexpr std::size_t kLags = 25;

/// A column with mean 0 and variance 1 over its filled cells, and 0 in the others.
std::vector<double> standardised(const Matrix& table, std::size_t column) {
  Moments moments;
  for (std::size_t row = 0; row < table.rows(); ++row) moments.add(table(row, column));
  const double mean = moments.mean(), spread = moments.spread();
  std::vector<double> values(table.rows());
  for (std::size_t row = 0; row < table.rows(); ++row) {
    if (std::isfinite(table(row, column))) values[row] = (table(row, column) - mean) / spread;
  }
  return values;
}

std::vector<double> correlogram(std::span<const Series> series, std::span<const double> later,
                                std::span<const double> earlier, double cells) {
  std::vector<double> sums(kLags + 1);
  for (const Series& one : series) {
    for (std::size_t row = one.begin; row < one.end(); ++row) {
      const std::size_t lags = std::min(kLags, row - one.begin);
      const double weight = later[row] / std::max(cells, 1.0);
      for (std::size_t lag = 0; lag <= lags; ++lag) sums[lag] += weight * earlier[row - lag];
    }
  }
  return sums;
}

/// What least squares explains of some innovations.
struct Explained {
  double squares = 0;
  double regressors = 0;
};

/// The rows of one mode that have an innovation in one state, and the variables that were known before each.
class Regressions {
 public:
  Regressions(const Residuals& residuals, std::size_t mode, std::size_t state)
      : residuals_(residuals), state_(state), rows_(residuals.data.series.size()) {
    const Dataset& data = residuals.data;
    for (std::size_t v = 0; v < data.observed.cols(); ++v)
      variables_.push_back(standardised(v < residuals.filtered.cols() ? residuals.filtered : data.observed, v));
    double lagged = 0;
    for (std::size_t s = 0; s < data.series.size(); ++s) {
      for (std::size_t row = data.series[s].begin + 1; row < data.series[s].end(); ++row) {
        if (residuals.modes[row] != static_cast<int>(mode) || std::isnan(innovation(row))) continue;
        if (!rows_[s].empty()) lagged += innovation(row) * innovation(rows_[s].back());
        rows_[s].push_back(row);
        squares += innovation(row) * innovation(row);
        ++cells;
      }
    }
    correlation = lagged / squares;
  }

  Explained by_state() const {
    std::vector<std::string> names;
    for (std::size_t v = 0; v < variables_.size(); ++v) names.push_back(fmt::format("x{}", v));
    const Library polynomial(names, {.degree = highest_degree(names.size(), cells)});
    std::vector<double> point(names.size());
    return regress(rows_, polynomial.size(), [&](std::size_t row, std::span<double> out) {
      for (std::size_t v = 0; v < point.size(); ++v) point[v] = variables_[v][row - 1];
      polynomial.evaluate(point, out);
    });
  }

  Explained by_inputs() const {
    static constexpr std::array<std::size_t, 12> kPast{0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48};
    const auto inputs = std::span(variables_).subspan(residuals_.filtered.cols(), residuals_.inputs);
    return regress(rows_, inputs.size() * kPast.size(), [&](std::size_t row, std::span<double> out) {
      const std::size_t first = (std::ranges::upper_bound(residuals_.data.series, row, {}, &Series::begin) - 1)->begin;
      for (std::size_t i = 0; i < out.size(); ++i)
        out[i] = inputs[i / kPast.size()][row - std::min(kPast[i % kPast.size()], row - first)];
    });
  }

  Explained by_series() const {
    Explained total;
    for (std::size_t s = 0; s < rows_.size() && rows_.size() > 1; ++s) {
      const Explained own = regress({&rows_[s], 1}, variables_.size() + 1, [&](std::size_t row, std::span<double> out) {
        for (std::size_t v = 0; v < out.size(); ++v) out[v] = v < variables_.size() ? variables_[v][row - 1] : 1;
      });
      total = {total.squares + own.squares, total.regressors + own.regressors};
    }
    return total;
  }

  double cells = 0, squares = 0;
  double correlation = 0;  ///< Of successive innovations.

 private:
  double innovation(std::size_t row) const { return residuals_.innovations(row, state_); }

  Explained regress(std::span<const std::vector<std::size_t>> groups, std::size_t count,
                    const std::function<void(std::size_t, std::span<double>)>& fill) const {
    Matrix table(0, count + 1), gram(count + 1, count + 1);
    std::vector<double> line(count + 1);
    for (const std::vector<std::size_t>& rows : groups) {
      for (const std::size_t row : rows) {
        fill(row, std::span(line).first(count));
        line.back() = innovation(row);
        table.append_row(line);
      }
    }
    if (count == 0 || table.empty()) return {};
    add_gram(table.flat(), gram);
    const Matrix weights = solve_dense(gram, count);
    Explained explained{.regressors = static_cast<double>(std::min(count, table.rows()))};
    for (std::size_t j = 0; j < count; ++j) explained.squares += weights(0, j) * gram(j, count);
    return explained;
  }

  const Residuals& residuals_;
  std::size_t state_;
  std::vector<std::vector<std::size_t>> rows_;  ///< [series]
  std::vector<std::vector<double>> variables_;  ///< [variable][row], standardised.
};

}  // namespace

Correlations::Correlations(const Residuals& residuals, std::size_t state) {
  constexpr double kOneInHundred = 2.576;
  constexpr double kRounding = 0.01;  // Of the variance that the noise floor would give.
  const Dataset& data = residuals.data;
  double cells = 0, squares = 0;
  for (std::size_t row = 0; row < data.rows(); ++row) {
    if (std::isnan(residuals.innovations(row, state))) continue;
    squares += std::pow(residuals.innovations(row, state), 2);
    ++cells;
  }
  if (!(squares > kRounding * cells)) return;
  bound = kOneInHundred / std::sqrt(cells);
  const std::vector<double> innovations = standardised(residuals.innovations, state);
  own = correlogram(data.series, innovations, innovations, cells);
  for (std::size_t u = 0; u < residuals.inputs; ++u) {
    const std::vector<double> input = standardised(data.observed, residuals.filtered.cols() + u);
    inputs.push_back(correlogram(data.series, innovations, input, cells));
  }
}

int highest_degree(std::size_t variables, double rows) {
  constexpr double kMostTerms = 100, kRowsPerTerm = 20;
  constexpr int kHighest = 7;
  int degree = 1;
  for (auto terms = static_cast<double>(variables + 1); degree < kHighest; ++degree) {
    terms *= static_cast<double>(variables + degree + 1) / (degree + 1);
    if (terms > std::min(kMostTerms, rows / kRowsPerTerm)) break;
  }
  return degree;
}

double peak(const std::vector<double>& correlations, std::size_t first) {
  return std::ranges::max(std::span(correlations).subspan(first), {}, [](double value) { return std::abs(value); });
}

Pattern find_pattern(const Residuals& residuals, std::size_t mode, std::size_t state) {
  constexpr double kSigmas = 4;
  constexpr double kLeastCorrelation = 0.15;  // A noise model that is a little off leaves so much.
  constexpr double kTelling = 0.3;            // Of the part of the variance that is correlated.
  const Regressions fits(residuals, mode, state);
  const double correlation = std::clamp(fits.correlation, 0.0, 0.9);
  const bool correlated = correlation > std::max(kLeastCorrelation, kSigmas / std::sqrt(fits.cells));
  // Regressors explain more of correlated noise, by the factor by which it lowers the effective sample size.
  const double inflation = (1 + correlation) / (1 - correlation);

  Pattern best{.source = correlated ? Pattern::Source::unknown : Pattern::Source::none};
  for (const auto& [source, explained] :
       {std::pair(Pattern::Source::state, fits.by_state()), std::pair(Pattern::Source::inputs, fits.by_inputs()),
        std::pair(Pattern::Source::series, fits.by_series())}) {
    const double by_chance = explained.regressors * inflation / fits.cells;
    const double beyond = explained.squares / fits.squares - by_chance, share = beyond / (1 - by_chance);
    const bool significant = by_chance < 1 && beyond > kSigmas * by_chance * std::sqrt(2 / explained.regressors);
    // A drive that was not recorded has another mean in each series too.
    const double least = source == Pattern::Source::series ? 2 * kTelling : kTelling;
    if (significant && share > std::max(best.share, least * correlation)) best = {source, share};
  }
  return best;
}

}  // namespace amore
