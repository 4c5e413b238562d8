#include "models/estimate/equations.hpp"

#include <cmath>
#include <limits>
#include <utility>

#include "core/parallel.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/dynamics/flow.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/estimate/noise.hpp"
#include "models/estimate/subset.hpp"
#include "models/estimate/weak_form.hpp"

namespace amore {
namespace {

constexpr std::size_t kLongestRun = 400;
constexpr std::size_t kSampleSteps = 2000;  // Enough to converge on; the rest is then needed only once.
constexpr std::size_t kMostColumns = 96;    // The normal equations costs their square at each step.
constexpr int kMostIterations = 12;
constexpr int kMostSubsteps = 32;

/// The coefficients worth weighing. A large library is first screened by greedy regression on the weak form, which
/// also replaces the mode's equations, since they may use terms that did not pass.
std::vector<Unknown> screen(Model& model, std::size_t mode, const ModeData& given, const Dataset& sample) {
  const std::size_t terms = model.library.size();
  const std::size_t quota = std::max<std::size_t>(kMostColumns / model.states, 8);
  Matrix gram;
  if (terms > quota) {
    gram = Matrix(terms + model.states, terms + model.states);
    add_gram(weak_form(model.library, sample, sample.series, given.scales).rows.flat(), gram);
  }
  std::vector<Unknown> columns;
  for (std::size_t m = 0; m < model.states; ++m) {
    const std::span<double> equation = model.modes[mode].coefficients.row(m);
    std::vector<std::size_t> kept, waiting;
    for (std::size_t p = 0; p < terms; ++p) {
      const Constraint& constraint = given.constraints(m, p);
      if (!constraint.free()) equation[p] = constraint.value;
      if (constraint.free())
        (constraint.kind == TermRule::Kind::require || terms <= quota ? kept : waiting).push_back(p);
    }
    if (!waiting.empty()) {
      LeastSquares whole(gram, terms, terms + m);
      for (std::size_t p = 0; p < terms; ++p) whole.shift(p, -given.constraints(m, p).value * whole.length(p));
      for (const std::size_t p : waiting) equation[p] = 0;
      const std::vector<std::size_t> picked = promising_columns(whole, kept, waiting, quota);
      const LeastSquares::Solution solution = whole.solve(picked);
      for (std::size_t i = 0; i < picked.size(); ++i)
        equation[picked[i]] = solution.values[i] / whole.length(picked[i]);
      kept = picked;
      std::ranges::sort(kept);
    }
    for (const std::size_t p : kept) columns.push_back({m, p});
  }
  return columns;
}

/// Sets the sub-steps so that halving them would move a step by a thousandth of its noise, since noise averages out
/// over many steps and the integrator's error does not. Returns whether there are now more.
bool adapt_substeps(Model& model, std::size_t mode, const DataScales& scales, const Dataset& data,
                    std::span<const double> variance) {
  constexpr double kTolerance = 0.001;
  constexpr double kNegligibleMotion = 1e-9;
  int& substeps = model.modes[mode].substeps;
  if (model.integrator.scheme != Integrator::Scheme::flow) return false;
  Flow flow(model);
  const std::size_t stride = count_steps(data.series) / 128 + 1;
  std::vector<double> errors, coarse, fine;
  std::size_t seen = 0;
  for (const Series& run : data.series) {
    for (std::size_t row = run.begin + 1; row < run.end(); ++row) {
      if (seen++ % stride != 0) continue;
      fine.assign(data.values.row(row - 1).begin(), data.values.row(row - 1).end());
      coarse = fine;
      const double dt = data.time[row] - data.time[row - 1];
      flow.step(mode, dt, data.values.row(row).subspan(model.states), coarse, substeps);
      flow.step(mode, dt, data.values.row(row).subspan(model.states), fine, 2 * substeps);
      double error = 0;
      for (std::size_t m = 0; m < model.states; ++m) {
        const double scale = std::max(std::sqrt(variance[m]), kNegligibleMotion * scales.motion[m]);
        error = std::max(error, std::abs(fine[m] - coarse[m]) / scale);
      }
      if (std::isfinite(error)) errors.push_back(error);
    }
  }
  if (errors.empty()) return false;
  const double needed = std::ceil(substeps * std::pow(quantile(errors, 0.95) / kTolerance, 0.25));
  const int before = std::exchange(substeps, static_cast<int>(std::clamp<double>(needed, 1, kMostSubsteps)));
  return substeps > before;
}

class GaussNewton {
 public:
  GaussNewton(Model& model, std::size_t mode, const ModeData& given, Noise noise)
      : model_(model),
        mode_(mode),
        given_(given),
        rest_(cut_runs(given.runs, kLongestRun)),
        fit_{.noise = std::move(noise)} {
    std::vector<Series> drawn = draw_runs(given.data, rest_, kSampleSteps, 0);
    sample_ = pool_runs(given.data, drawn, 0).data;
    std::ranges::sort(drawn, {}, &Series::begin);
    std::erase_if(rest_,
                  [&](const Series& run) { return std::ranges::binary_search(drawn, run.begin, {}, &Series::begin); });
    columns_ = screen(model, mode, given, sample_);
    shares_ = share_out(sample_, sample_.series);
  }

  ModeFit run() {
    converge();
    if (given_.thorough) fit_.normal += evidence_of_rest();
    fit_.terms = choose(SampleSize::effective);
    coefficients() = fit_.terms.coefficients;
    // Terms were dropped that mattered a little, so the noise is now larger than it was estimated to be.
    if (!settled(fit_.terms)) {
      linearise_sample({});
      fit_.noise = estimate_noise(shares_, given_.scales, fit_.noise);
    }
    Mode& mode = model_.modes[mode_];
    mode.standard_error = fit_.terms.standard_error;
    mode.inclusion = fit_.terms.inclusion;
    return std::move(fit_);
  }

 private:
  /// Whether measurement noise moves the points of linearisation enough to matter.
  bool noisy() const {
    for (std::size_t m = 0; m < model_.states; ++m) {
      if (given_.scales.visible(m, std::sqrt(fit_.noise.measurement[m]))) return true;
    }
    return false;
  }
  Matrix& coefficients() { return model_.modes[mode_].coefficients; }
  Terms choose(SampleSize size_rule) const {
    return choose_terms(fit_.normal, model_.library, given_.constraints, size_rule);
  }
  bool settled(const Terms& terms) const { return terms.change < 0.02 * fit_.normal.steps + 1; }

  void linearise_sample(std::span<const Unknown> columns) {
    parallel_for(shares_.size(), [&](std::size_t i) { linearise(model_, mode_, sample_, columns, shares_[i]); });
  }

  /// Adds the normal equations of each share, in order, after calling `prepare` on it.
  template <class Prepare>
  void weigh(std::span<LinearSteps> shares, NormalEquations& total, Prepare prepare) {
    std::vector<NormalEquations> parts(shares.size(), NormalEquations(columns_, coefficients()));
    parallel_for(shares.size(), [&](std::size_t i) {
      prepare(shares[i]);
      gather(shares[i], fit_.noise, parts[i]);
    });
    for (const NormalEquations& part : parts) total += part;
  }

  void converge() {
    constexpr double kWorse = 0.5;  // In the mean logarithm of the step variances.
    double last_misfit = std::numeric_limits<double>::infinity();
    bool was_settled = false;
    for (int iteration = 0, retreats = 0; iteration < kMostIterations; ++iteration) {
      linearise_sample(columns_);
      const std::vector<double> variance = step_variance(shares_, given_.scales);
      double misfit = 0;
      for (const double value : variance) misfit += std::log(value) / static_cast<double>(variance.size());
      if (misfit > last_misfit + kWorse && retreats++ < 2) {
        const auto before = fit_.normal.origin.flat();
        std::ranges::transform(coefficients().flat(), before, coefficients().flat().begin(),
                               [](double a, double b) { return (a + b) / 2; });
        continue;
      }
      const bool stalled = iteration > 2 && misfit > last_misfit - 0.02;
      last_misfit = misfit;
      fit_.noise = estimate_noise(shares_, given_.scales, fit_.noise);
      fit_.normal = NormalEquations(columns_, coefficients());
      weigh(shares_, fit_.normal, [&](LinearSteps& steps) {
        if (noisy()) estimate_deviations(steps, fit_.noise);
      });
      const Terms terms = choose(SampleSize::nominal);
      const bool finer = adapt_substeps(model_, mode_, given_.scales, sample_, variance);
      // Under noise a pass is only as good as its points of linearisation, which come from the pass before.
      const bool biased = noisy() && !std::exchange(was_settled, settled(terms) || stalled);
      if (!finer && !biased && (settled(terms) || (stalled && fit_.normal.inflation() > 2))) break;
      coefficients() = terms.coefficients;
    }
    coefficients() = fit_.normal.origin;
  }

  /// The runs outside the sample pass through in waves, so that memory does not grow with the data.
  NormalEquations evidence_of_rest() {
    constexpr std::size_t kWaveSteps = 1U << 14U;
    NormalEquations total(columns_, coefficients());
    for (std::size_t first = 0, last = 0; first < rest_.size(); first = last) {
      for (std::size_t steps = 0; last < rest_.size() && steps < kWaveSteps; ++last) steps += rest_[last].length - 1;
      std::vector<LinearSteps> wave = share_out(given_.data, std::span(rest_).subspan(first, last - first));
      weigh(wave, total, [&](LinearSteps& steps) {
        if (noisy()) {
          linearise(model_, mode_, given_.data, {}, steps);
          estimate_deviations(steps, fit_.noise);
        }
        linearise(model_, mode_, given_.data, columns_, steps);
      });
    }
    total.sum_over(*given_.data.comm);
    return total;
  }

  Model& model_;
  std::size_t mode_;
  const ModeData& given_;
  std::vector<Series> rest_;  // This rank's runs that are not in the sample.
  Dataset sample_;
  std::vector<Unknown> columns_;
  std::vector<LinearSteps> shares_;
  ModeFit fit_;
};

}  // namespace

ModeFit refit_equations(Model& model, std::size_t mode, const ModeData& given, Noise noise) {
  return GaussNewton(model, mode, given, std::move(noise)).run();
}

}  // namespace amore
