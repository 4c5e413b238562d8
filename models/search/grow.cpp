#include "models/search/grow.hpp"

#include <cmath>
#include <numeric>

#include "core/parallel.hpp"
#include "core/statistics.hpp"
#include "models/dynamics/flow.hpp"
#include "models/search/mixture.hpp"

namespace amore {
namespace {

/// The least noise of a rate, as a share of its typical size. Below it the mixture would chase numerical error.
constexpr double kRateFloor = 1e-4;
/// A seed costs in proportion to the windows, so a short record gets more, and leaves less to chance.
constexpr std::size_t kFewestStretchSeeds = 4, kMostStretchSeeds = 16, kSeededWindows = 4096;
constexpr std::size_t kSplitSeeds = 5;
constexpr std::size_t kRegionSeeds = 2;

using Seed = std::vector<std::size_t>;

/// What the trapezoid rule misses in each step, going by the present modes' own flow. With that taken out, a smooth
/// system leaves nothing for a further mode to explain, however coarsely it is sampled.
Matrix trapezoid_defects(const Hypothesis& hypothesis, const Dataset& data, std::span<const Series> runs) {
  const std::size_t states = data.states.size();
  Matrix defects(data.rows(), states);
  Flow flow(hypothesis.model);
  std::vector<double> end, first(states), last(states);
  for (const Series& run : runs) {
    for (std::size_t row = run.begin + 1; row < run.end(); ++row) {
      const auto mode = static_cast<std::size_t>(hypothesis.segmentation.modes[row]);
      const auto start = data.values.row(row - 1);
      const double dt = data.time[row] - data.time[row - 1];
      end.assign(start.begin(), start.end());
      flow.step(mode, dt, inputs_into(hypothesis.model, data, row), end);
      flow.rate(mode, start, first);
      std::ranges::copy(data.values.row(row).subspan(states), end.begin() + static_cast<std::ptrdiff_t>(states));
      flow.rate(mode, end, last);
      for (std::size_t m = 0; m < states; ++m) {
        const double defect = end[m] - start[m] - dt * (first[m] + last[m]) / 2;
        // Where the mode misses the step by more than the defect, it cannot vouch for the defect either.
        if (std::abs(data.values(row, m) - end[m]) < std::abs(defect)) defects(row, m) = defect;
      }
    }
  }
  return defects;
}

/// The weak form of a problem, and the way between its windows and the data's rows.
class WeakWindows {
 public:
  WeakWindows(const Library& library, const Problem& problem, const Hypothesis* exact)
      : WeakWindows(library, problem, exact, unbroken_runs(problem.data, problem.scales)) {}
  WeakWindows(const Library& library, const Problem& problem, const Hypothesis* exact, std::span<const Series> runs)
      : problem_(problem) {
    const bool corrected = exact != nullptr && problem.scales.window == 1;
    form_ = weak_form(library, problem.data, runs, problem.scales,
                      corrected ? trapezoid_defects(*exact, problem.data, runs) : Matrix{});
    if (!problem.data.known_modes.empty()) known_ = of_rows(problem.data.known_modes);
    for (const double motion : problem.scales.motion) {
      floor_.push_back(std::pow(kRateFloor * motion / problem.scales.time_step, 2));
    }
  }

  const WeakForm& form() const { return form_; }
  Mixture mixture(std::span<const int> modes, std::size_t count) const {
    return {form_, known_, floor_, of_rows(modes), count};
  }

  /// Each row takes the mode of the nearest window in its series.
  Hypothesis hypothesis(Model model, const Mixture& mixture) const {
    model.modes.resize(mixture.size(), model.modes.front());
    for (std::size_t k = 0; k < mixture.size(); ++k)
      std::ranges::copy(mixture.coefficients(k).flat(), model.modes[k].coefficients.flat().begin());
    std::vector<int> modes(problem_.data.rows(), 0);
    const std::vector<std::size_t>& centre = form_.centre;
    for (const Series& series : problem_.data.series) {
      auto window = static_cast<std::size_t>(std::ranges::lower_bound(centre, series.begin) - centre.begin());
      const auto inside = [&](std::size_t i) { return i < centre.size() && centre[i] < series.end(); };
      for (std::size_t row = series.begin; row < series.end() && inside(window); ++row) {
        if (inside(window + 1) && 2 * row > centre[window] + centre[window + 1]) ++window;
        modes[row] = mixture.modes()[window];
      }
    }
    return {.model = std::move(model), .segmentation = {.modes = std::move(modes)}};
  }

 private:
  std::vector<int> of_rows(std::span<const int> modes) const {
    std::vector<int> picked;
    for (const std::size_t row : form_.centre) picked.push_back(modes[row]);
    return picked;
  }

  const Problem& problem_;
  WeakForm form_;
  std::vector<int> known_;
  std::vector<double> floor_;
};

/// [window, state]: the residuals, as shares of the typical rate.
Matrix relative_residuals(const Mixture& mixture, const WeakForm& form, const DataScales& scales) {
  Matrix residuals(form.size(), scales.motion.size());
  for (std::size_t i = 0; i < form.size(); ++i) {
    for (std::size_t m = 0; m < residuals.cols(); ++m) {
      residuals(i, m) = mixture.residual(i, m) * scales.time_step / scales.motion[m];
    }
  }
  return residuals;
}

/// How badly each window fits, going by the best of itself and its neighbours, so that lone outliers do not count.
std::vector<double> lasting_misfit(const Matrix& residuals) {
  std::vector<double> size(residuals.rows()), lasting(residuals.rows(), 0.0);
  for (std::size_t i = 0; i < size.size(); ++i) {
    const auto row = residuals.row(i);
    size[i] = std::sqrt(std::inner_product(row.begin(), row.end(), row.begin(), 0.0));
  }
  for (std::size_t i = 1; i + 1 < size.size(); ++i) lasting[i] = std::min({size[i - 1], size[i], size[i + 1]});
  return lasting;
}

/// Stretches of windows, drawn where the fit is bad. They differ in length: a short one is likelier to lie in one
/// mode, and a long one pins its equations down better.
void seed_stretches(const WeakForm& form, std::span<const double> misfit, Random& random, std::vector<Seed>& seeds) {
  std::vector<double> cumulative(misfit.size());
  std::partial_sum(misfit.begin(), misfit.end(), cumulative.begin());
  const std::size_t count = std::clamp(kSeededWindows / form.size(), kFewestStretchSeeds, kMostStretchSeeds);
  for (std::size_t s = 0; s < count; ++s) {
    const auto drawn = std::ranges::lower_bound(cumulative, random.uniform() * cumulative.back());
    const auto middle = std::min(static_cast<std::size_t>(drawn - cumulative.begin()), form.size() - 1);
    const Series& chain = *std::ranges::upper_bound(form.chains, middle, {}, &Series::end);
    const std::size_t length = std::min((form.terms + 4) << (s % 3), chain.length);
    const std::size_t first = std::min(std::max(middle, chain.begin + length / 2) - length / 2, chain.end() - length);
    Seed& seed = seeds.emplace_back(length);
    std::iota(seed.begin(), seed.end(), first);
  }
}

/// For the modes and states that fit worst, the windows whose residual is positive. And the worst windows of all.
void seed_splits(const Mixture& mixture, const Matrix& residuals, std::span<const double> misfit,
                 std::vector<Seed>& seeds) {
  const std::size_t states = residuals.cols();
  std::vector<double> total(mixture.size() * states, 0.0);
  const auto pair_of = [&](std::size_t i, std::size_t m) {
    return static_cast<std::size_t>(mixture.modes()[i]) * states + m;
  };
  for (std::size_t i = 0; i < misfit.size(); ++i) {
    for (std::size_t m = 0; m < states; ++m) total[pair_of(i, m)] += std::min(std::abs(residuals(i, m)), misfit[i]);
  }
  for (std::size_t s = 0; s + 2 < kSplitSeeds && s < total.size(); ++s) {
    const auto worst = static_cast<std::size_t>(std::ranges::max_element(total) - total.begin());
    total[worst] = -1;
    Seed& seed = seeds.emplace_back();
    for (std::size_t i = 0; i < misfit.size(); ++i) {
      if (pair_of(i, worst % states) == worst && residuals(i, worst % states) > 0) seed.push_back(i);
    }
  }
  std::vector<double> sorted(misfit.begin(), misfit.end());
  for (const double bound : {quantile(sorted, 0.7), std::ranges::max(misfit) / 10}) {
    Seed& seed = seeds.emplace_back();
    for (std::size_t i = 0; i < misfit.size(); ++i) {
      if (misfit[i] > bound) seed.push_back(i);
    }
  }
}

/// Systems mostly switch on their state, so: the windows of the worst mode where a variable is above its median.
void seed_regions(const Mixture& mixture, const WeakForm& form, const Dataset& data, std::span<const double> misfit,
                  Random& random, std::vector<Seed>& seeds) {
  std::vector<double> total(mixture.size(), 0.0);
  for (std::size_t i = 0; i < form.size(); ++i) total[static_cast<std::size_t>(mixture.modes()[i])] += misfit[i];
  const auto worst = std::ranges::max_element(total) - total.begin();
  const std::size_t variables = data.values.cols();
  const std::size_t first = random.below(variables);
  for (std::size_t s = 0; s < std::min(kRegionSeeds, variables); ++s) {
    const auto value = [&](std::size_t i) { return data.values(form.centre[i], (first + s) % variables); };
    Seed& seed = seeds.emplace_back();
    std::vector<double> values;
    for (std::size_t i = 0; i < form.size(); ++i) {
      if (mixture.modes()[i] != worst) continue;
      seed.push_back(i);
      values.push_back(value(i));
    }
    std::erase_if(seed, [&, median = quantile(values, 0.5)](std::size_t i) { return value(i) < median; });
  }
}

/// The least that a mode could cost: a term and a noise level for each state.
double least_price(const Model& model, const WeakForm& form) {
  return 2 * static_cast<double>(model.states) * std::log(static_cast<double>(form.size()));
}

/// Successive halving: all run a little, and only the best run long.
Mixture race(const Mixture& base, const std::vector<Seed>& seeds) {
  std::vector<Mixture> runners(seeds.size(), base);
  for (std::size_t i = 0; i < seeds.size(); ++i) runners[i].add_mode(seeds[i]);
  for (const auto& [iterations, survivors] : {std::pair<int, std::size_t>{3, 4}, {4, 2}, {16, 1}}) {
    parallel_for(runners.size(), [&runners, count = iterations](std::size_t i) { runners[i].improve(count); });
    std::ranges::stable_sort(runners, std::greater{}, &Mixture::log_likelihood);
    runners.resize(std::min(survivors, runners.size()), base);
  }
  return runners.front();
}

}  // namespace

std::optional<Hypothesis> grow(const Hypothesis& from, const Problem& problem, Random& random) {
  const WeakWindows windows(from.model.library, problem, &from);
  const WeakForm& form = windows.form();
  if (form.size() < 3) return std::nullopt;
  Mixture base = windows.mixture(from.segmentation.modes, from.size());
  for (std::size_t k = 0; k < from.size(); ++k) base.assume(k, from.model.modes[k].coefficients);

  // Seeds go by the sparse equations' residuals: dense ones can bend to fit a visit each of two different modes.
  const Matrix residuals = relative_residuals(base, form, problem.scales);
  const std::vector<double> misfit = lasting_misfit(residuals);
  const bool needed = from.size() < problem.prior.fewest;
  if (!needed && std::ranges::max(misfit) < kRateFloor) return std::nullopt;
  std::vector<Seed> seeds;
  seed_stretches(form, misfit, random, seeds);
  seed_splits(base, residuals, misfit, seeds);
  seed_regions(base, form, problem.data, misfit, random, seeds);
  base.improve(10);
  const Mixture best = race(base, seeds);

  // A mode's dense coefficients gain by chance, half a nat each, and twice that where the windows overlap.
  const double by_chance = static_cast<double>(form.terms) / (problem.scales.window > 1 ? 1 : 2);
  const double least = least_price(from.model, form) + static_cast<double>(from.model.states) * by_chance;
  if (!needed && !(best.log_likelihood() - base.log_likelihood() > least)) return std::nullopt;
  return windows.hypothesis(from.model, best);
}

std::vector<Hypothesis> linear_splits(const Hypothesis& from, const Problem& problem, Random& random) {
  const Model linear = blank_model(Library(from.model.library.variables(), {.degree = 1}), from.model.states, 1);
  std::vector<Hypothesis> splits;
  for (std::size_t k = 0; k < from.size() && from.size() > 1 && problem.prior.labelled == 0; ++k) {
    std::size_t nonlinear = 0;
    for (std::size_t i = 0; const double value : from.model.modes[k].coefficients.flat())
      nonlinear += i++ % from.model.library.size() >= linear.library.size() && value != 0 ? 1 : 0;
    if (nonlinear < std::min<std::size_t>(2, from.model.states)) continue;
    const auto runs =
        runs_in_mode(problem.data, problem.scales, from.segmentation.modes, static_cast<int>(k), problem.scales.margin);
    const WeakWindows windows(linear.library, problem, nullptr, runs);
    if (windows.form().size() < 4 * linear.library.size()) continue;
    Mixture base = windows.mixture(std::vector(problem.data.rows(), 0), 1);
    base.improve(2);
    const std::vector<double> misfit = lasting_misfit(relative_residuals(base, windows.form(), problem.scales));
    if (std::ranges::max(misfit) < kRateFloor) continue;
    std::vector<Seed> seeds;
    seed_stretches(windows.form(), misfit, random, seeds);
    const Mixture best = race(base, seeds);
    // On precise data, halving an arc of a smooth motion gains less than half of 3 nats a window.
    const double least_gain =
        from.model.noisy ? least_price(from.model, windows.form()) : 3 * static_cast<double>(windows.form().size());
    if (best.log_likelihood() - base.log_likelihood() < least_gain) continue;
    const Hypothesis parts = windows.hypothesis(linear, best);
    Hypothesis& split =
        splits.emplace_back(Hypothesis{.model = from.model, .segmentation = {.modes = from.segmentation.modes}});
    split.model.modes.push_back(from.model.modes[k]);
    const Model wide = with_library(parts.model, from.model.library);
    for (const std::size_t part : {0, 1})
      std::ranges::copy(wide.modes[part].coefficients.flat(),
                        split.model.modes[part == 0 ? k : from.size()].coefficients.flat().begin());
    for (std::size_t row = 0; row < problem.data.rows(); ++row) {
      int& mode = split.segmentation.modes[row];
      if (mode == static_cast<int>(k) && parts.segmentation.modes[row] == 1) mode = static_cast<int>(from.size());
    }
  }
  return splits;
}

Hypothesis first_hypothesis(Model blank, const Problem& problem) {
  const WeakWindows windows(blank.library, problem, nullptr);
  const bool labelled = problem.prior.labelled > 0;
  Mixture mixture = windows.mixture(labelled ? problem.data.known_modes : std::vector(problem.data.rows(), 0),
                                    labelled ? problem.prior.labelled : 1);
  mixture.improve(labelled ? 10 : 3);
  return windows.hypothesis(std::move(blank), mixture);
}

}  // namespace amore
