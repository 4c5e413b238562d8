#include "models/assess/notes.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/names.hpp"
#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

/// Terms that are combinations of simpler ones on a mode's rows. Too few rows would make that true of any term.
std::vector<std::string> dependent_terms(const Model& model, const Residuals& residuals, std::size_t mode) {
  constexpr std::size_t kRowsPerTerm = 32, kMostTerms = 256;
  const std::size_t count = std::min(model.library.size(), kMostTerms);
  std::vector<std::size_t> rows;
  for (const Series& run : residuals.runs[mode]) {
    for (std::size_t row = run.begin; row + 1 < run.end(); ++row) rows.push_back(row);
  }
  Matrix table(0, count + 1), gram(count + 1, count + 1);
  std::vector<double> point(model.library.variables().size()), features(model.library.size() + 1);
  for (std::size_t i = 0; i < rows.size(); i += 1 + rows.size() / (kRowsPerTerm * count)) {
    std::ranges::copy(residuals.data.observed.row(rows[i]), point.begin());
    for (std::size_t m = 0; m < model.states; ++m) {
      if (std::isnan(point[m])) point[m] = residuals.smoothed(rows[i], m);
    }
    model.library.evaluate(point, std::span(features).first(model.library.size()));
    if (std::isfinite(std::reduce(features.begin(), features.end())))
      table.append_row(std::span(features).first(count + 1));
  }
  if (table.rows() < count) return {};
  add_gram(table.flat(), gram);
  std::vector<std::string> names;
  LeastSquares rest(gram, count, count);
  for (std::size_t p = 0; p < count; ++p) {
    if (!rest.independent(p)) names.push_back(model.library.terms()[p].name);
    rest.eliminate(p);
  }
  return names;
}

void note_empty_equations(const Model& model, const Residuals& residuals, std::size_t mode, Monitor& monitor) {
  constexpr double kStill = 1e-3;  // Of the state's motion in all modes.
  for (std::size_t m = 0; m < model.states; ++m) {
    const auto equation = model.modes[mode].coefficients.row(m);
    if (std::ranges::count(equation, 0.0) < std::ssize(equation)) continue;
    const bool recorded = m < model.recorded();
    const bool constant = recorded && residuals.errors(mode, m).motion() <= kStill * residuals.errors_of(m).motion();
    const bool scarce = recorded && residuals.errors(mode, m).cells < static_cast<double>(2 * equation.size());
    monitor.note(fmt::format("mode {}: the equation of {} is empty, since {}", mode, in_quotes(model.state_names()[m]),
                             constant ? "the state is constant there"
                             : scarce ? "it has too few steps to tell"
                                      : "no term stands out from the noise"));
  }
}

/// The equations do not show why such modes are two. Noise may have hidden some of the loud one's terms.
void note_noise_regimes(const Model& model, std::size_t quiet, std::size_t loud, Monitor& monitor) {
  constexpr double kChance = 5, kLeastRatio = 2;  // Standard errors; of the deviations.
  const Mode &calm = model.modes[quiet], &shaken = model.modes[loud];
  if (calm.standard_error.empty() || shaken.standard_error.empty()) return;
  for (std::size_t i = 0; i < calm.coefficients.flat().size(); ++i) {
    const double own = shaken.coefficients.flat()[i];
    const double error = std::hypot(calm.standard_error.flat()[i], shaken.standard_error.flat()[i]);
    if (own != 0 && std::abs(own - calm.coefficients.flat()[i]) > kChance * error) return;
  }
  for (std::size_t m = 0; m < model.recorded(); ++m) {
    const double ratio = std::sqrt(shaken.process_variance[m] / calm.process_variance[m]);
    if (!(std::isfinite(ratio) && ratio > kLeastRatio)) continue;
    return monitor.note(
        fmt::format("modes {} and {} differ mainly in their noise: that of {} is {:.3g} times as large in mode {}",
                    quiet, loud, in_quotes(model.state_names()[m]), ratio, loud));
  }
}

}  // namespace

void note_peculiarities(const Model& model, const Residuals& residuals, const FitSettings& settings, Monitor& monitor) {
  constexpr double kManyOutliers = 0.02;
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    if (residuals.runs[k].empty()) continue;
    note_empty_equations(model, residuals, k, monitor);
    for (std::size_t loud = 0; loud < model.modes.size(); ++loud) note_noise_regimes(model, k, loud, monitor);
    if (const auto names = dependent_terms(model, residuals, k); !names.empty()) {
      monitor.note(
          fmt::format("mode {}: on its rows the terms {} depend on simpler ones, so the simplest equation is given", k,
                      list_names(names)));
    }
  }
  if (residuals.outliers > kManyOutliers * residuals.steps) {
    monitor.note(fmt::format("{:.1f}% of the steps lie far outside the noise, and were kept out of the equations",
                             100 * residuals.outliers / residuals.steps));
  }
  std::vector<std::string> uneven;
  for (std::size_t m = 0; m < model.recorded() && !model.typical_noise.empty(); ++m) {
    // Motion that is rough from row to row looks like noise too, until the fit has told the two apart.
    const double typical = model.typical_noise[m];
    if (typical > 0 && std::sqrt(model.measurement_variance[m]) > typical / 3) uneven.push_back(model.state_names()[m]);
  }
  if (!uneven.empty()) {
    monitor.note(fmt::format("the series differ in the noise of {}, so each counts by its own", list_names(uneven)));
  }
  if (model.integrator.scheme == Integrator::Scheme::euler && model.degrees_of_freedom > 0) {
    monitor.note("the data follows Euler's rule at its sampling step, so the model steps by that rule too");
  }
  if (!settings.modes && settings.max_modes > 1 && model.modes.size() == settings.max_modes) {
    monitor.note(
        fmt::format("the fit uses all {} modes that it may: a higher bound could find more", settings.max_modes));
  }
}

}  // namespace amore
