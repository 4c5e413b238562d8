#include "models/search/linear_start.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/parallel.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/estimate/noise.hpp"

namespace amore {
namespace {

/// A column's state, and each latent state below it.
std::vector<std::size_t> chain_of(const DataScales& scales, std::size_t column) {
  std::vector<std::size_t> chain;
  for (std::size_t m = 0; m < scales.column.size(); ++m) {
    if (scales.column[m] == column) chain.push_back(m);
  }
  return chain;
}

/// The last equation of a chain has every linear term, and the others have the inputs.
Constraints linear_terms(const Model& model, const Problem& problem) {
  Constraints linear = problem.prior.common;
  for (std::size_t e = 0; e < model.states; ++e) {
    const bool last = chain_of(problem.scales, problem.scales.column[e]).back() == e;
    for (std::size_t p = 0; p < linear.cols(); ++p) {
      const bool wanted = p <= model.library.variables().size() && (p > model.states || last);
      if (linear(e, p).kind == TermRule::Kind::allow)
        linear(e, p).kind = wanted ? TermRule::Kind::require : TermRule::Kind::forbid;
    }
  }
  return linear;
}

/// [k, power]: (-d/ds)^k of the bump (1 - s^2)^(order + 2), for k up to the order. Integration by parts on [-1, 1]
/// turns the bump times a signal's k-th derivative into row k times the signal.
Matrix modulating_functions(std::size_t order) {
  const std::size_t power = order + 2;
  Matrix bumps(order + 1, 2 * power + 1);
  bumps(0, 0) = 1;
  for (std::size_t j = 1; j <= power; ++j)
    bumps(0, 2 * j) = -bumps(0, 2 * j - 2) * static_cast<double>(power + 1 - j) / static_cast<double>(j);
  for (std::size_t k = 1; k <= order; ++k) {
    for (std::size_t j = 1; j < bumps.cols(); ++j) bumps(k, j - 1) = -static_cast<double>(j) * bumps(k - 1, j);
  }
  return bumps;
}

/// The `order`-th derivative of a variable.
struct Derivative {
  std::size_t variable, order;
};

/// Regresses the last of the `signals` on the others and then a constant, over windows of so many steps.
Matrix modulated_regression(const Dataset& data, std::span<const Derivative> signals, std::size_t steps) {
  const Matrix bumps = modulating_functions(signals.back().order);
  Matrix rows(0, signals.size() + 1);
  std::vector<double> sums(rows.cols()), weights(bumps.rows());
  for (const Series& run : data.series) {
    const std::size_t width = std::min(steps, run.length - 1);
    for (std::size_t first = run.begin; width > 2 * bumps.rows() && first + width < run.end(); first += width / 4) {
      const double half = (data.time[first + width] - data.time[first]) / 2;
      std::ranges::fill(sums, 0.0);
      for (std::size_t row = first + 1; row < first + width; ++row) {
        const double s = (data.time[row] - data.time[first]) / half - 1;
        double scale = (data.time[row + 1] - data.time[row - 1]) / half;
        for (std::size_t k = 0; k < weights.size(); ++k, scale /= half) {
          weights[k] = 0;
          for (std::size_t j = bumps.cols(); j-- > 0;) weights[k] = weights[k] * s + scale * bumps(k, j);
        }
        for (std::size_t i = 0; i < signals.size(); ++i) {
          const std::size_t v = signals[i].variable;
          // The level drops out of a derivative exactly, which it would not out of the sum.
          const double level = signals[i].order > 0 ? data.values(first, v) : 0;
          sums[i] += weights[signals[i].order] * (data.values(row, v) - level);
        }
        sums.back() += weights[0];
      }
      std::swap(sums.back(), sums[signals.size() - 1]);
      if (std::ranges::all_of(sums, [](double sum) { return std::isfinite(sum); })) rows.append_row(sums);
    }
  }
  Matrix gram(rows.cols(), rows.cols());
  add_gram(rows.flat(), gram);
  return solve_dense(gram, signals.size());
}

/// Sets a column's chain from y^(n) = sum_k a_k y^(k) + sum_k b_k u^(k) + the other columns + a constant.
void start_chain(Model& model, const Dataset& sample, std::span<const std::size_t> chain, std::size_t steps_per_state) {
  const std::size_t n = chain.size(), column = chain.front(), inputs = model.measured_inputs().size();
  std::vector<Derivative> signals;
  for (std::size_t u = 0; u <= inputs; ++u) {
    for (std::size_t k = 0; k < n; ++k) signals.push_back({u == 0 ? column : model.states + u - 1, k});
  }
  for (std::size_t m = 0; m < model.recorded(); ++m) {
    if (m != column) signals.push_back({m, 0});
  }
  signals.push_back({column, n});
  const Matrix solution = modulated_regression(sample, signals, steps_per_state * (n + 1));
  const std::span<const double> a = solution.row(0);
  Mode& mode = model.modes.front();
  const std::span<double> last = mode.coefficients.row(chain.back());
  last[0] = a.back();
  for (std::size_t i = 0; i + 1 < signals.size(); ++i) {
    if (signals[i].variable < model.states) last[1 + (i < n ? chain[i] : signals[i].variable)] = a[i];
  }
  for (std::size_t u = 0; u < inputs; ++u) {  // In this canonical form an input's coefficients are Markov parameters.
    const auto markov = [&](std::size_t k) -> double& { return mode.coefficients(chain[k], 1 + model.states + u); };
    for (std::size_t k = 0; k < n; ++k) {
      markov(k) = a[(u + 1) * n + n - 1 - k];
      for (std::size_t j = 1; j <= k; ++j) markov(k) += a[n - j] * markov(k - j);
    }
  }
  double rate = 0;  // About that of the fastest pole.
  for (std::size_t k = 1; k <= n; ++k) rate = std::max(rate, std::pow(std::abs(a[n - k]), 1 / static_cast<double>(k)));
  for (std::size_t k = 1; k < n && rate > 0; ++k)
    mode.first_variance[chain[k]] = mode.first_variance[column] * std::pow(rate, 2 * k);
}

}  // namespace

LinearFit fit_linear(const Model& blank, const Problem& problem) {
  constexpr std::size_t kSampleSteps = 4096, kFinalists = 2;
  const DataScales& scales = problem.scales;
  const std::vector<Series> runs = runs_in_mode(problem.data, scales, std::vector(problem.data.rows(), 0), 0, 0);
  const Dataset sample =
      pool_runs(problem.data, draw_runs(problem.data, cut_runs(runs, 1024), kSampleSteps, 0), 0).data;
  const Constraints linear = linear_terms(blank, problem);
  // Short windows see the fast poles, and long ones average the noise away.
  std::vector<LinearFit> fits(5, {blank});
  parallel_for(fits.size(), [&](std::size_t i) {
    Model& model = fits[i].model;
    for (std::size_t m = 0; m < model.recorded(); ++m)
      start_chain(model, sample, chain_of(scales, m), (std::size_t{4} << i) * scales.stride);
    const std::span<double> coefficients = model.modes.front().coefficients.flat();
    for (std::size_t j = 0; j < coefficients.size(); ++j) {
      if (!linear.flat()[j].free()) coefficients[j] = linear.flat()[j].value;
    }
    model.modes.front().substeps = 2;
    ModeFilter filter({model, 0, scales, problem.device}, sample, sample.series);
    fits[i].cost = std::fmin(filter.cost(estimate_noise(filter, scales, step_variance(filter, scales), {})), kInfinity);
  });
  std::ranges::stable_sort(fits, {}, &LinearFit::cost);
  fits.resize(kFinalists);
  for (auto& [model, cost] : fits) {
    const ModeFit fit = refit_equations(model, 0, {problem.data, scales, linear, runs, false, problem.device}, {});
    model.measurement_variance = fit.noise.measurement;
    model.modes.front().process_variance = fit.noise.process;
    cost = std::fmin(fit.cost + fit.terms.penalty, kInfinity);
  }
  return std::ranges::min(fits, {}, &LinearFit::cost);
}

}  // namespace amore
