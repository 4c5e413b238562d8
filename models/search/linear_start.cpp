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

/// Where a start comes from.
struct Guess {
  std::size_t steps_per_state;  ///< Short windows see the fast poles, and long ones average the noise away.
  std::size_t spare = 0;        ///< States that the regression goes without. It could make them unstable.
};

/// Sets a column's chain from A(s) y = B(s) u + the other columns + a constant. A spare state is a pole that a zero
/// cancels.
void start_chain(Model& model, const Dataset& sample, std::span<const std::size_t> chain, Guess guess) {
  const std::size_t n = chain.size(), column = chain.front(), inputs = model.measured_inputs().size();
  const std::size_t order = n - std::min(guess.spare, n - 1);
  std::vector<Derivative> signals;
  for (std::size_t u = 0; u <= inputs; ++u) {
    for (std::size_t k = 0; k < order; ++k) signals.push_back({u == 0 ? column : model.states + u - 1, k});
  }
  for (std::size_t m = 0; m < model.recorded(); ++m) {
    if (m != column) signals.push_back({m, 0});
  }
  signals.push_back({column, order});
  const Matrix solution = modulated_regression(sample, signals, guess.steps_per_state * (order + 1));
  Matrix polynomials(1 + inputs, n + 1);  // -A, and then each B, by rising power.
  for (std::size_t u = 0; u <= inputs; ++u) std::copy_n(&solution(0, u * order), order, &polynomials(u, 0));
  const std::span<double> a = polynomials.row(0);
  a[order] = -1;
  double rate = 0;  // About that of the fastest pole.
  for (std::size_t k = 1; k <= order; ++k)
    rate = std::max(rate, std::pow(std::abs(a[order - k]), 1 / static_cast<double>(k)));
  for (std::size_t spare = order; spare < n; ++spare) {
    for (std::size_t u = 0; u <= inputs; ++u) {
      for (std::size_t k = n + 1; k-- > 0;)
        polynomials(u, k) = rate * polynomials(u, k) + (k > 0 ? polynomials(u, k - 1) : 0);
    }
  }
  Mode& mode = model.modes.front();
  const std::span<double> last = mode.coefficients.row(chain.back());
  for (std::size_t i = (inputs + 1) * order; i < signals.size(); ++i)
    last[i + 1 < signals.size() ? 1 + signals[i].variable : 0] = solution(0, i) * std::pow(rate, n - order);
  for (std::size_t k = 0; k < n; ++k) {
    last[1 + chain[k]] = a[k];
    if (rate > 0) mode.first_variance[chain[k]] = mode.first_variance[column] * std::pow(rate, 2 * k);
    for (std::size_t u = 0; u < inputs; ++u) {  // In this canonical form an input's coefficients are Markov parameters.
      const auto markov = [&](std::size_t i) -> double& { return mode.coefficients(chain[i], 1 + model.states + u); };
      markov(k) = polynomials(1 + u, n - 1 - k);
      for (std::size_t j = 1; j <= k; ++j) markov(k) += a[n - j] * markov(k - j);
    }
  }
}

}  // namespace

LinearFit fit_linear(const Model& blank, const Problem& problem, std::span<const int> modes, int mode) {
  constexpr std::size_t kSampleSteps = 2048, kFinalists = 2;
  constexpr double kPriceOfAState = 20;
  const DataScales& scales = problem.scales;
  const std::vector<Series> runs = modes.empty()
                                       ? runs_in_mode(problem.data, scales, std::vector(problem.data.rows(), 0), 0, 0)
                                       : runs_in_mode(problem.data, scales, modes, mode, scales.margin);
  if (problem.data.comm->sum(static_cast<double>(count_steps(runs))) == 0) return {blank, kInfinity, blank};
  const Dataset sample =
      pool_runs(problem.data, draw_runs(problem.data, cut_runs(runs, 1024), 2 * kSampleSteps, 0), 0).data;
  const std::vector<Series> judged = draw_runs(sample, cut_runs(sample.series, 256), kSampleSteps, 0);
  const Constraints linear = linear_terms(blank, problem);
  std::vector<Guess> guesses{{4}, {8}, {16}, {32}, {64}};
  for (std::size_t spare = 1; spare <= std::ranges::max(scales.depth); ++spare)
    guesses.insert(guesses.end(), {{6, spare}, {24, spare}});
  std::vector<LinearFit> fits(guesses.size(), {blank});
  parallel_for(fits.size(), [&](std::size_t i) {
    Model& model = fits[i].model;
    for (std::size_t m = 0; m < model.recorded(); ++m)
      start_chain(model, sample, chain_of(scales, m), {guesses[i].steps_per_state * scales.stride, guesses[i].spare});
    const std::span<double> coefficients = model.modes.front().coefficients.flat();
    for (std::size_t j = 0; j < coefficients.size(); ++j) {
      if (!linear.flat()[j].free()) coefficients[j] = linear.flat()[j].value;
    }
    model.modes.front().substeps = 2;
    ModeFilter filter({model, 0, scales, problem.device}, sample, judged);
    const Noise noise = estimate_noise(filter, scales, step_variance(filter, scales), {});
    model.measurement_variance = noise.measurement;
    fits[i].cost = std::fmin(filter.cost(noise), kInfinity);
    fits[i].cost -= kPriceOfAState * static_cast<double>(guesses[i].spare);
  });
  std::ranges::stable_sort(fits, {}, &LinearFit::cost);
  fits.resize(kFinalists);
  for (auto& [model, cost, guess] : fits) {
    guess = model;
    const ModeFit fit = refit_equations(model, 0, {problem.data, scales, linear, runs, false, problem.device}, {});
    model.measurement_variance = fit.noise.measurement;
    model.modes.front().process_variance = fit.noise.process;
    cost = std::fmin(fit.cost + fit.terms.penalty, kInfinity);
  }
  return std::ranges::min(fits, {}, &LinearFit::cost);
}

}  // namespace amore
