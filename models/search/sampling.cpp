#include "models/search/sampling.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

/// The mean logarithm, over steps and columns, of the noise as a share of the motion.
double log_roughness(std::span<const ModeFit> fits, const DataScales& scales) {
  constexpr double kExact = 1e-9;
  double sum = 0, count = 0;
  for (const ModeFit& fit : fits) {
    for (std::size_t m = 0; fit.normal.steps > 0 && m < scales.recorded; ++m) {
      const double deviation = fit.noise.deviation(m, scales.time_step);
      sum += fit.normal.steps * std::log(std::max(deviation / scales.motion[m], kExact));
      count += fit.normal.steps;
    }
  }
  return sum / count;
}

/// Whether Euler's rule fits as a simulation does, and better or with fewer terms. A linear flow is exactly an Euler
/// rule with more terms, so a mode that neither explains must have no say in their number.
bool euler_wins(const Hypothesis& euler, const Hypothesis& flow, const DataScales& scales) {
  const double simulated = std::log(1e-3);
  std::size_t euler_terms = 0, flow_terms = 0;
  for (std::size_t k = 0; k < euler.size(); ++k) {
    if (!(log_roughness({&euler.fits[k], 1}, scales) < simulated)) continue;
    euler_terms += euler.fits[k].terms.count;
    flow_terms += flow.fits[k].terms.count;
  }
  const double own = log_roughness(euler.fits, scales), other = log_roughness(flow.fits, scales);
  return own < simulated && own < other + (euler_terms < flow_terms ? std::log(2.0) : -std::log(4.0));
}

/// Where an input moves in steps, only the rows at the steps show feedthrough, and without it they are outliers that
/// the estimator would not heed. So it starts from the regression of each column's second differences on the inputs'.
void guess_feedthrough(Model& model, const Problem& problem) {
  const Matrix& cells = problem.data.observations();
  const std::size_t inputs = model.measured_inputs().size();
  Matrix bends(0, inputs + model.recorded());
  std::vector<double> bend(bends.cols());
  for (const Series& series : problem.data.series) {
    for (std::size_t row = series.begin + 2; row < series.end(); ++row) {
      for (std::size_t j = 0; j < bend.size(); ++j) {
        const std::size_t v = j < inputs ? model.states + j : j - inputs;
        bend[j] = cells(row, v) - 2 * cells(row - 1, v) + cells(row - 2, v);
      }
      if (std::ranges::all_of(bend, [](double value) { return std::isfinite(value); })) bends.append_row(bend);
    }
  }
  Matrix gram(bends.cols(), bends.cols());
  add_gram(bends.flat(), gram);
  const Matrix slopes = solve_dense(gram, inputs);
  set_feedthrough(model, true);
  for (Mode& mode : model.modes) {
    for (std::size_t m = 0; m < model.recorded(); ++m)
      std::ranges::copy(slopes.row(m), &mode.coefficients(model.states + m, 1 + model.states));
  }
}

template <class Change>
Hypothesis refitted(Hypothesis other, const Problem& problem, Change change) {
  change(other.model);
  refit(other, problem);
  return other;
}

/// Adopts a change if it raises the score by more than chance could, and by more than `nats` a row.
template <class Change>
void adopt_if_better(Hypothesis& hypothesis, const Problem& problem, double nats, Change change) {
  constexpr double kChance = 5;  // Nats, for odds of 150 to 1.
  Hypothesis other = refitted(hypothesis, problem, change);
  resegment(other, problem);
  double inflation = 1;
  for (const ModeFit& fit : other.fits) inflation = std::max(inflation, fit.normal.inflation());
  const double gain = other.score(SampleSize::nominal) - hypothesis.score(SampleSize::nominal);
  if (gain > kChance * inflation + nats * other.rows) hypothesis = std::move(other);
}

}  // namespace

void choose_sampling(Hypothesis& hypothesis, const Problem& problem) {
  // A move that format 1 of the model cannot hold must also shrink the innovations by a twentieth.
  constexpr double kVisibleGain = 0.05;
  const DataScales& scales = problem.scales;
  if (hypothesis.model.integrator.scheme != Integrator::Scheme::flow) return;
  // On measured data Euler's rule would only trade a term for a bias, so it has to fit as a simulation does.
  if (scales.window == 1 && hypothesis.model.latent == 0 && log_roughness(hypothesis.fits, scales) < std::log(0.03)) {
    Hypothesis euler =
        refitted(hypothesis, problem, [](Model& model) { model.integrator.scheme = Integrator::Scheme::euler; });
    // The present fit may be to an earlier segmentation, so the flow is given the same rows before it loses.
    if (euler_wins(euler, hypothesis, scales) &&
        euler_wins(euler, refitted(hypothesis, problem, [](Model&) {}), scales)) {
      hypothesis = std::move(euler);
      resegment(hypothesis, problem);
      return;
    }
  }
  if (hypothesis.model.measured_inputs().empty()) return;
  // Every rival has had one more round of hard EM, so the incumbent gets one too.
  refit(hypothesis, problem);
  resegment(hypothesis, problem);
  for (std::size_t u = 0; u < problem.data.inputs.size(); ++u) {
    const Between present = hypothesis.model.integrator.of(u);
    for (const Between rule : {Between::hold, Between::linear, Between::smooth}) {
      if (rule == present || problem.prior.between[u]) continue;
      adopt_if_better(hypothesis, problem, rule == Between::smooth ? kVisibleGain : 0,
                      [&](Model& model) { model.integrator.between[u] = rule; });
    }
  }
  if (!hypothesis.model.has_feedthrough() && hypothesis.model.library.settings().degree > 0) {
    adopt_if_better(hypothesis, problem, kVisibleGain, [&](Model& model) { guess_feedthrough(model, problem); });
  }
}

}  // namespace amore
