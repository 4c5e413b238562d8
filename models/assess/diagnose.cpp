#include "models/assess/diagnose.hpp"

#include <fmt/core.h>

#include <algorithm>

#include <cmath>

#include "core/names.hpp"
#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

/// Terms that are combinations of simpler ones on this mode's rows, going by the first equation that has any.
std::vector<std::string> dependent_terms(const NormalEquations& normal, const Library& library) {
  std::vector<std::string> names;
  const std::size_t count = normal.columns.size();
  const LeastSquares whole(normal.gram, count, count);
  for (std::size_t first = 0, j = 0; first < count && names.empty(); first = j) {
    LeastSquares rest = whole;
    for (; j < count && normal.columns[j].equation == normal.columns[first].equation; ++j) {
      if (!rest.independent(j)) names.push_back(library.terms()[normal.columns[j].term].name);
      rest.eliminate(j);
    }
  }
  return names;
}

void diagnose_equation(const Hypothesis& hypothesis, const Problem& problem, std::size_t k, std::size_t m,
                       Monitor& monitor) {
  constexpr double kStill = 1e-3;  // Of the state's motion: it does not move.
  const ModeFit& fit = hypothesis.fits[k];
  const std::string name = fmt::format("mode {}: the equation of {}", k, in_quotes(hypothesis.model.state_names()[m]));
  const double wander = std::sqrt(fit.noise.process[m] * problem.scales.time_step) / problem.scales.motion[m];
  const double jitter = std::sqrt(fit.noise.measurement[m]) / problem.scales.motion[m];
  const auto equation = hypothesis.model.modes[k].coefficients.row(m);
  if (std::ranges::all_of(equation, [](double coefficient) { return coefficient == 0; })) {
    const bool scarce = fit.normal.steps < static_cast<double>(2 * equation.size());
    const bool constant = wander + jitter < kStill || problem.scales.constant[m];
    monitor.note(fmt::format("{} is empty, since {}", name,
                             constant ? "the state is constant there"
                             : scarce ? "it has too few steps to tell"
                                      : "no term stands out from the noise"));
  }
  if (fit.unexplained(m, problem.scales)) {
    monitor.note(fmt::format(
        "{} leaves a pattern in its residuals, {:.0f}% of a typical step: the library cannot explain the data. Try a "
        "higher degree, more functions or terms, more modes, further states or inputs, or model.order 2 if the states "
        "are positions",
        name, 100 * wander));
  }
}

}  // namespace

void diagnose(const Hypothesis& hypothesis, const Problem& problem, Monitor& monitor) {
  constexpr double kManyOutliers = 0.02;
  double steps = 0, outliers = 0;
  for (std::size_t k = 0; k < hypothesis.size(); ++k) {
    const NormalEquations& normal = hypothesis.fits[k].normal;
    steps += normal.steps + normal.outliers;
    outliers += normal.outliers;
    if (normal.steps == 0) {
      monitor.note(fmt::format("mode {} has no steps, so its equations are not fitted: ask for fewer modes", k));
      continue;
    }
    for (std::size_t m = 0; m < hypothesis.model.states; ++m) diagnose_equation(hypothesis, problem, k, m, monitor);
    if (const auto names = dependent_terms(normal, hypothesis.model.library); !names.empty()) {
      monitor.note(
          fmt::format("mode {}: on its rows the terms {} depend on simpler ones, so the simplest equation is given", k,
                      list_names(names)));
    }
  }
  if (outliers > kManyOutliers * steps) {
    monitor.note(fmt::format("{:.0f} steps ({:.1f}%) lie far outside the noise, and were kept out of the equations",
                             outliers, 100 * outliers / steps));
  }
  std::vector<std::string> uneven;
  for (std::size_t m = 0; m < hypothesis.model.recorded(); ++m) {
    // Motion that is rough from row to row looks like noise too, until the fit has told the two apart.
    const double typical = problem.scales.typical_noise[m];
    if (typical > 0 && std::sqrt(hypothesis.model.measurement_variance[m]) > typical / 3)
      uneven.push_back(problem.data.states[m]);
  }
  if (!uneven.empty()) {
    monitor.note(fmt::format("the series differ in the noise of {}, so each counts by its own", list_names(uneven)));
  }
  if (hypothesis.model.integrator.scheme == Integrator::Scheme::euler && hypothesis.model.degrees_of_freedom > 0) {
    monitor.note("the data follows Euler's rule at its sampling step, so the model steps by that rule too");
  }
  if (hypothesis.size() == problem.prior.most && problem.prior.fewest < problem.prior.most) {
    monitor.note(
        fmt::format("the fit uses all {} modes that it may: a higher bound could find more", hypothesis.size()));
  }
}

}  // namespace amore
