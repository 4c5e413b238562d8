#include "models/estimate/estimator.hpp"

#include <cmath>
#include <limits>
#include <utility>

#include "core/parallel.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/dynamics/flow.hpp"
#include "models/estimate/noise.hpp"
#include "models/estimate/screen.hpp"

namespace amore {
namespace {

constexpr std::size_t kSampleSteps = 2000;      // Enough to converge on; the rest is then needed only once.
constexpr std::size_t kRunSampleSteps = 16384;  // The errors of a free run are correlated, so it takes more.
/// The share by which a cost may rise in a step. The gradient holds the filter's gains fixed, and the cost does not.
constexpr double kChance = 1e-3;
constexpr int kMostSubsteps = 32;

/// How many sub-steps the explicit rule needs just to be stable over the data's long steps, at the mode's own points.
/// Minus the Jacobian's trace is the sum of the rates of decay, in any units.
double stable_substeps(Flow& flow, std::size_t mode, const DataScales& scales, const Dataset& data) {
  constexpr double kStable = 2.5;  // Of a rate times a sub-step.
  std::vector<double> rates;
  for (std::size_t row = 0; row < data.rows(); row += data.rows() / 32 + 1) {
    const Matrix& jacobian = flow.jacobian(mode, data.values.row(row));
    double rate = 0;
    for (std::size_t m = 0; m < jacobian.rows(); ++m) rate -= jacobian(m, m);
    if (std::isfinite(rate)) rates.push_back(rate);
  }
  return rates.empty() ? 1 : std::ceil(quantile(rates, 0.9) * scales.long_step / kStable);
}

/// Sets the sub-steps so that halving them would move a step by a thousandth of its noise, since noise averages out
/// over many steps and the integrator's error does not. A mode that no number of them
/// keeps stable gets the implicit rule. Returns whether the rule is now a finer one.
bool adapt_substeps(Model& model, std::size_t mode, const DataScales& scales, const Dataset& data,
                    std::span<const double> variance) {
  constexpr double kTolerance = 0.001;
  constexpr double kNegligibleMotion = DataScales::kExact / 10 / kTolerance;
  int& substeps = model.modes[mode].substeps;
  if (model.integrator.scheme != Integrator::Scheme::flow) return false;
  Flow flow(model);
  const double stable = stable_substeps(flow, mode, scales, data);
  const bool implicit = stable > kMostSubsteps,
             changed = std::exchange(model.modes[mode].implicit, implicit) != implicit;
  const std::size_t stride = count_steps(data.series) / 128 + 1;
  std::vector<double> errors, coarse, fine;
  std::size_t seen = 0;
  for (const Series& run : data.series) {
    for (std::size_t row = run.begin + 1; row < run.end(); ++row) {
      if (seen++ % stride != 0) continue;
      fine.assign(data.values.row(row - 1).begin(), data.values.row(row - 1).end());
      coarse = fine;
      const double dt = data.time[row] - data.time[row - 1];
      flow.step(mode, dt, inputs_into(model, data, row), coarse, substeps);
      flow.step(mode, dt, inputs_into(model, data, row), fine, 2 * substeps);
      double error = 0;
      for (std::size_t m = 0; m < model.states; ++m) {
        const std::size_t column = scales.column[m];
        const double scale = std::max(std::sqrt(variance[column]), kNegligibleMotion * scales.motion[column]) /
                             std::pow(dt, scales.depth[m]);
        error = std::max(error, std::abs(fine[m] - coarse[m]) / scale);
      }
      if (std::isfinite(error)) errors.push_back(error);
    }
  }
  if (errors.empty()) return false;
  const double needed = std::ceil(substeps * std::pow(quantile(errors, 0.95) / kTolerance, implicit ? 0.5 : 0.25));
  const int before = std::exchange(
      substeps, static_cast<int>(std::clamp<double>(std::max(needed, implicit ? 1 : stable), 1, kMostSubsteps)));
  return changed || substeps > before;
}

/// Long runs average noise away. Precise rows need none of that, and a sample of a few long runs sees little of the
/// motion.
std::size_t run_length(const ModeData& given) {
  constexpr std::size_t kLongest = 400, kShort = 64;
  if (given.horizon > 0) return given.horizon;
  return given.scales.window == 1 && !given.thorough && !given.scales.sparse ? kShort : kLongest * given.scales.stride;
}

class LevenbergMarquardt {
 public:
  LevenbergMarquardt(Model& model, std::size_t mode, const ModeData& given, Noise noise)
      : model_(model),
        mode_(mode),
        given_(given),
        source_{model, mode, given.scales, given.device},
        rest_(cut_runs(given.runs, run_length(given))),
        sample_(draw_sample()),
        columns_(screen(model, mode, given, sample_)),
        filter_(source_, sample_, sample_.series),
        fit_{.noise = std::move(noise)} {}

  ModeFit run() {
    apply_bounds(given_.constraints, coefficients());
    const int most = model_.latent > 0 || given_.horizon > 0 ? 20 : 12;
    const auto iterate = [&] {
      for (int iteration = 0; iteration < most && improve(iteration + 1 == most); ++iteration) continue;
    };
    iterate();
    if (given_.thorough && model_.latent == 0 &&
        drop_dependent_terms(model_.library, given_.constraints, sample_.values, coefficients()))
      iterate();
    const NormalEquations of_sample = fit_.normal;
    if (given_.thorough) fit_.normal += normal_equations_of_rest();
    fit_.terms = choose_terms(fit_.normal, model_.library, given_.constraints,
                              given_.horizon > 0 ? SampleSize::nominal : SampleSize::effective);
    take_step(of_sample, false);
    // Terms were dropped that mattered a little, so the noise is now larger than it was estimated to be.
    if (!settled(fit_.terms)) update_noise();
    for (std::size_t m = model_.recorded(); m < model_.states; ++m) {
      const DataScales& scales = given_.scales;
      const auto stride = static_cast<double>(scales.stride);
      fit_.noise.measurement[m] =
          fit_.noise.measurement[scales.column[m]] / stride / std::pow(stride * scales.time_step, 2 * scales.depth[m]);
    }
    Mode& mode = model_.modes[mode_];
    mode.standard_error = fit_.terms.standard_error;
    mode.inclusion = fit_.terms.inclusion;
    return std::move(fit_);
  }

 private:
  Matrix& coefficients() { return model_.modes[mode_].coefficients; }

  /// Takes it out of rest_. Under noise it takes a window of steps to see a rate, and several rates for each candidate
  /// to choose among them. Terms chosen on fewer would not hold on the mode's other rows, which would seem another
  /// mode.
  Dataset draw_sample() {
    const std::size_t to_choose = std::min(4 * model_.library.size() * given_.scales.window, 4 * kSampleSteps);
    const std::size_t steps = given_.horizon > 0 ? std::max(kRunSampleSteps, 2 * given_.horizon)
                                                 : std::max(kSampleSteps * given_.scales.stride, to_choose);
    std::vector<Series> drawn = draw_runs(given_.data, rest_, steps, 0);
    Dataset sample = pool_runs(given_.data, drawn, 0).data;
    std::ranges::sort(drawn, {}, &Series::begin);
    std::erase_if(rest_,
                  [&](const Series& run) { return std::ranges::binary_search(drawn, run.begin, {}, &Series::begin); });
    return sample;
  }

  /// Whether a step would change the squared innovations by little.
  bool settled(const Terms& terms) const {
    const std::size_t last = columns_.size();
    return terms.change < (given_.horizon > 0 ? 2e-3 * fit_.normal.gram(last, last) : 0.02 * fit_.normal.steps + 1);
  }

  void update_noise() {
    step_variance_ = step_variance(filter_, given_.scales);
    if (given_.horizon == 0) fit_.noise = estimate_noise(filter_, given_.scales, step_variance_, fit_.noise);
  }

  /// Linearises at the present coefficients, and unless it is the `last` time or they will do, moves them.
  bool improve(bool last) {
    if (given_.horizon == 0 ? !(was_done_ && shooting_) : step_variance_.empty()) update_noise();
    if (model_.latent > 0 && steps_ == 0) place_latent_states();
    const bool finer = adapt_substeps(model_, mode_, given_.scales, sample_, step_variance_);
    if (finer) update_noise();  // The coefficients had absorbed the error of the coarser rule.
    shooting_ = filter_.relinearise(fit_.noise);
    fit_.normal = filter_.normal_equations(fit_.noise, columns_);
    fit_.terms = choose_terms(fit_.normal, model_.library, given_.constraints, SampleSize::nominal);
    // Under noise a pass is only as good as its points, which come from the coefficients of the pass before.
    const bool done = settled(fit_.terms) || (stalled_ && fit_.normal.inflation() > 2);
    const bool confirmed = std::exchange(was_done_, done && !finer) || !filter_.uncertain(fit_.noise);
    if (last || (done && confirmed && !finer)) return false;
    const double gain = take_step(fit_.normal, true);
    stalled_ = ++steps_ > 2 && gain < (given_.horizon > 0 ? 2e-3 * fit_.normal.gram(columns_.size(), columns_.size())
                                                          : 0.02 * fit_.normal.steps);
    return coefficients() != fit_.normal.origin;
  }

  /// What the terms of `a` that `b` lacks cost.
  double penalty_beyond(const Matrix& a, const Matrix& b) const {
    double sum = 0;
    for (const auto [e, p] : columns_)
      sum += a(e, p) != 0 && b(e, p) == 0 ? term_penalty(model_.library, p, fit_.normal.steps) : 0;
    return sum;
  }

  /// Moves to the chosen terms if the cost of the sample falls, and returns the fall. New terms must bring half of what
  /// they promised. Dropping terms raises the cost by a price that the choice has found worth paying.
  double take_step(const NormalEquations& of_sample, bool may_grow) {
    constexpr int kCorrections = 3;
    const Matrix& origin = of_sample.origin;
    const double before = filter_.cost(fit_.noise), squares = of_sample.squares_at(origin);
    double allowed = 0;
    const auto pays = [&](const Matrix& proposal, bool priced) {
      coefficients() = proposal;
      if (priced) {
        const double rise = of_sample.squares_at(proposal) - squares;
        const double saved = penalty_beyond(origin, proposal) - penalty_beyond(proposal, origin);
        allowed = kChance * (given_.horizon > 0 ? squares : of_sample.steps) +
                  (rise > 0 ? std::max(2 * rise, saved) : std::max(rise, saved) / 2);
      }
      fit_.cost = filter_.cost(fit_.noise);
      return fit_.cost < before + allowed;
    };
    const Matrix chosen = fit_.terms.coefficients;
    if (pays(chosen, true)) return before - fit_.cost;

    // Other terms can be a long way off, where the linearisation no longer holds. They get a few steps of their own.
    Constraints kept = with_terms_of(given_.constraints, chosen);
    std::vector<Summand> active;
    std::ranges::copy_if(columns_, std::back_inserter(active),
                         [&](Summand c) { return kept(c.equation, c.term).free(); });
    double last = kInfinity;
    for (int i = 0; i < kCorrections && fit_.cost < last && kept != with_terms_of(given_.constraints, origin); ++i) {
      last = fit_.cost;
      const NormalEquations there = filter_.normal_equations(fit_.noise, active);
      fit_.terms.coefficients = choose_terms(there, model_.library, kept, SampleSize::nominal).coefficients;
      if (pays(fit_.terms.coefficients, false)) return before - fit_.cost;
    }

    // Short steps, with the terms that there are, and with those that were to be added as long as they pay.
    Matrix either = origin;
    for (const auto [e, p] : active) either(e, p) = 1;
    const auto damped = [&](const Matrix& terms) {
      return choose_terms(fit_.normal, model_.library, with_terms_of(given_.constraints, terms), SampleSize::nominal,
                          damping_);
    };
    for (damping_ = std::max(damping_ / 900, 1e-7); damping_ < 100; damping_ *= 30) {
      if (may_grow) fit_.terms = damped(either);
      may_grow = may_grow && squares - of_sample.squares_at(fit_.terms.coefficients) > penalty_beyond(either, origin);
      if (!may_grow) fit_.terms = damped(origin);
      if (pays(fit_.terms.coefficients, true)) return before - fit_.cost;
    }
    coefficients() = fit_.terms.coefficients = origin;
    fit_.cost = before;
    return 0;
  }

  /// The sub-steps are judged at the filter's estimates of the latent states.
  void place_latent_states() {
    const Matrix states = filter_.states(fit_.noise);
    for (std::size_t row = 0; row < states.rows(); ++row) {
      for (std::size_t m = model_.recorded(); m < model_.states; ++m) sample_.values(row, m) = states(row, m);
    }
  }

  NormalEquations normal_equations_of_rest() {
    NormalEquations total(columns_, coefficients());
    const auto waves = in_waves(rest_);
    std::vector<NormalEquations> parts(waves.size());
    parallel_for(waves.size(), [&](std::size_t i) {
      ModeFilter filter(source_, given_.data, waves[i]);
      filter.relinearise(fit_.noise);
      parts[i] = filter.normal_equations(fit_.noise, columns_);
    });
    for (const NormalEquations& part : parts) total += part;
    total.sum_over(*given_.data.comm);
    return total;
  }

  Model& model_;
  std::size_t mode_;
  const ModeData& given_;
  ModeFilter::Source source_;
  std::vector<Series> rest_;  // This rank's runs that are not in the sample.
  Dataset sample_;
  std::vector<Summand> columns_;
  ModeFilter filter_;
  ModeFit fit_;
  std::vector<double> step_variance_;
  double damping_ = 0;
  int steps_ = 0;
  bool stalled_ = false, was_done_ = false, shooting_ = false;
};

}  // namespace

ModeFit refit_equations(Model& model, std::size_t mode, const ModeData& given, Noise noise) {
  return LevenbergMarquardt(model, mode, given, std::move(noise)).run();
}

}  // namespace amore
