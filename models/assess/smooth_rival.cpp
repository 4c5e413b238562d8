#include "models/assess/smooth_rival.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/assess/patterns.hpp"
#include "models/dynamics/flow.hpp"
#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

/// A few of a mode's runs, and along them its points and what its equations give there.
struct Piece {
  std::vector<Series> runs;
  Matrix points;      ///< [row, variable]
  Matrix values;      ///< [row, equation]
  double misfit = 0;  ///< Of the mode's own equations.
};

/// Minus twice the log-likelihood of open-loop runs, but for a constant.
double misfit_of(const Model& model, std::size_t mode, const Residuals& residuals, std::span<const Series> runs) {
  double sum = 0;
  for (const RunErrors& errors : run_errors(model, mode, residuals, runs)) sum += errors.whitened;
  return sum;
}

Piece piece_of(const Model& model, std::size_t mode, const Residuals& residuals) {
  constexpr std::size_t kSteps = 1024, kFewestRuns = 8;
  const std::vector<Series>& all = residuals.runs[mode];
  const std::size_t steps = std::max(kSteps, kFewestRuns * count_steps(all) / std::max<std::size_t>(all.size(), 1));
  Piece piece{.runs = draw_runs(residuals.data, all, steps, 0),
              .points = Matrix(0, model.library.variables().size()),
              .values = Matrix(0, model.equations())};
  piece.misfit = misfit_of(model, mode, residuals, piece.runs);
  Flow flow(model);
  std::vector<double> point(piece.points.cols()), value(model.equations());
  for (const Series& run : piece.runs) {
    for (std::size_t row = run.begin; row < run.end(); row += steps / kSteps) {
      std::ranges::copy(residuals.data.observed.row(row), point.begin());
      std::ranges::copy(residuals.smoothed.row(row), point.begin());
      flow.rate(mode, point, std::span(value).first(model.states));
      for (std::size_t m = 0; model.states + m < value.size(); ++m)
        value[model.states + m] = flow.observe(mode, point, m) - point[m];
      if (!std::isfinite(std::reduce(value.begin(), value.end()) + std::reduce(point.begin(), point.end()))) continue;
      piece.points.append_row(point);
      piece.values.append_row(value);
    }
  }
  return piece;
}

/// Least squares over a library for the values of both pieces, or nothing if that misses much of their variance.
std::optional<Matrix> blend(const Library& library, const Piece& first, const Piece& second) {
  constexpr double kMostMissed = 0.1;
  const std::size_t terms = library.size(), width = terms + first.values.cols();
  Matrix table(first.points.rows() + second.points.rows(), width), gram(width, width);
  for (std::size_t line = 0; const Piece* piece : {&first, &second}) {
    for (std::size_t row = 0; row < piece->points.rows(); ++row, ++line) {
      library.evaluate(piece->points.row(row), table.row(line).first(terms));
      std::ranges::copy(piece->values.row(row), &table(line, terms));
    }
  }
  add_gram(table.flat(), gram);
  Matrix coefficients = solve_dense(gram, terms);
  for (std::size_t e = 0; e < coefficients.rows(); ++e) {
    const std::span<const double> sums = gram.row(terms + e), fitted = coefficients.row(e);
    const double missed = sums[terms + e] - std::inner_product(fitted.begin(), fitted.end(), sums.begin(), 0.0);
    if (!(missed <= kMostMissed * sums[terms + e])) return {};
  }
  return coefficients;
}

/// Whether some state's rate mostly leaps, by over half its usual size, where one of the two modes follows the other.
/// On a single orbit a high polynomial can imitate even that.
bool leaps(const Model& model, const Residuals& residuals, const std::array<std::size_t, 2>& modes, const Piece& first,
           const Piece& second) {
  Flow flow(model);
  std::vector<double> point(first.points.cols()), one(model.states), other(model.states), size(model.states);
  for (const Piece* piece : {&first, &second}) {
    for (std::size_t row = 0; row < piece->values.rows(); ++row) {
      for (std::size_t m = 0; m < size.size(); ++m)
        size[m] += std::pow(piece->values(row, m), 2) / 2 / static_cast<double>(piece->values.rows());
    }
  }
  int votes = 0;
  for (const Series& series : residuals.data.series) {
    std::size_t known = series.end();
    for (std::size_t row = series.begin; row + 1 < series.end(); ++row) {
      if (std::isfinite(residuals.smoothed(row, 0))) known = row;
      const std::array<std::size_t, 2> pair{static_cast<std::size_t>(residuals.modes[row]),
                                            static_cast<std::size_t>(residuals.modes[row + 1])};
      if (known == series.end() || !std::ranges::is_permutation(pair, modes)) continue;
      std::ranges::copy(residuals.data.observed.row(known), point.begin());
      std::ranges::copy(residuals.smoothed.row(known), point.begin());
      flow.rate(modes[0], point, one);
      flow.rate(modes[1], point, other);
      bool leap = false;
      for (std::size_t m = 0; m < size.size(); ++m) leap = leap || 4 * std::pow(one[m] - other[m], 2) > size[m];
      votes += leap ? 1 : -1;
    }
  }
  return votes > 0;
}

}  // namespace

std::optional<SmoothRival> find_smooth_rival(const Model& model, const Residuals& residuals) {
  constexpr double kAsWell = 20;  // About what the terms of a mode gain from noise.
  if (model.modes.size() == 1) return {};
  const Model floored = with_noise_floor(model);
  std::vector<Piece> pieces;
  for (std::size_t k = 0; k < model.modes.size(); ++k) pieces.push_back(piece_of(floored, k, residuals));
  Model rival = floored;
  rival.modes.resize(1);
  rival.modes[0].substeps = most_substeps(model);

  for (std::size_t second = 1; second < pieces.size(); ++second) {
    for (std::size_t first = 0; first < second; ++first) {
      const Piece &a = pieces[first], &b = pieces[second];
      if (a.points.empty() || b.points.empty() || leaps(model, residuals, {first, second}, a, b)) continue;
      std::vector<Series> runs = a.runs;
      runs.insert(runs.end(), b.runs.begin(), b.runs.end());
      const int highest = highest_degree(a.points.cols(), static_cast<double>(a.points.rows() + b.points.rows()));
      for (int degree = highest; degree > 0; degree -= 2) {
        LibrarySettings settings = model.library.settings();
        settings.degree = degree;
        rival.library = Library(model.library.variables(), std::move(settings));
        const std::optional<Matrix> coefficients = blend(rival.library, a, b);
        if (!coefficients) break;
        rival.modes[0].coefficients = *coefficients;
        const double loss = misfit_of(rival, 0, residuals, runs) - a.misfit - b.misfit;
        if (loss < kAsWell) return SmoothRival{first, second, degree};
      }
    }
  }
  return {};
}

}  // namespace amore
