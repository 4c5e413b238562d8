#include "models/search/hard_em.hpp"

#include <cmath>
#include <numeric>
#include <optional>

#include "core/statistics.hpp"
#include "models/estimate/subset.hpp"

namespace amore {
namespace {

std::vector<std::size_t> all_but(std::size_t count, std::size_t left_out) {
  std::vector<std::size_t> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::erase(order, left_out);
  return order;
}

/// A way to do without one mode.
struct Removal {
  std::size_t mode = 0;
  double cost = kInfinity;  // Under the criterion: below zero it is an improvement.
  std::optional<std::size_t> heir;
  Matrix coefficients;  // The heir's, fitted to both modes' steps.
};

/// Whether a state's process noise is white in two modes, and far greater in one.
bool is_shaken_harder(const ModeFit& a, const ModeFit& b, const DataScales& scales, SampleSize size_rule) {
  // On the search's way a new mode is still rough, and each of the two holds some rows of the other.
  const bool rough = size_rule == SampleSize::nominal;
  const double least_ratio = rough ? 1.5 : 2, white = rough ? 3 : 2;
  if (std::max(a.normal.inflation(), b.normal.inflation()) > white) return false;
  for (std::size_t m = 0; m < scales.recorded; ++m) {
    const auto deviation = [&](const ModeFit* fit) { return fit->noise.deviation(m, scales.time_step); };
    const auto [quiet, loud] = std::ranges::minmax({&a, &b}, {}, deviation);
    if (deviation(loud) > least_ratio * deviation(quiet) && loud->wanders(m, scales) &&
        loud->noise.process[m] * scales.time_step > 2 * loud->noise.measurement[m])
      return true;
  }
  return false;
}

/// Whether two modes take turns in the same part of the state space, for long stays. Rows that are merely sorted by the
/// size of their error do not, nor does noise that grows with a state, nor do series that differ from each other.
bool take_turns(const Hypothesis& hypothesis, const Problem& problem, int a, int b) {
  constexpr double kLeastStay = 16, kFewestTurns = 4;
  const Dataset& data = problem.data;
  const std::vector<int>& modes = hypothesis.segmentation.modes;
  double turns = 0;
  Array2<Moments> places(2, problem.scales.recorded);
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      if (modes[row] != a && modes[row] != b) continue;
      turns += modes[row - 1] == (modes[row] == a ? b : a) ? 1 : 0;
      for (std::size_t m = 0; m < places.cols(); ++m) places(modes[row] == a ? 0 : 1, m).add(data.values(row, m));
    }
  }
  bool apart = false;
  for (std::size_t m = 0; m < places.cols(); ++m) {
    const Moments &first = places(0, m), &second = places(1, m);
    apart = apart || std::pow(first.mean() - second.mean(), 2) > std::max(first.variance(), second.variance());
  }
  const double stay = std::min(hypothesis.model.modes[a].duration, hypothesis.model.modes[b].duration);
  return stay >= kLeastStay * problem.scales.time_step && data.comm->sum(turns) >= kFewestTurns &&
         !data.comm->any(apart);
}

/// Each mode keeps its own noise in this test, so noise alone keeps two modes apart only if they are clearly its
/// regimes. `apart` is each mode's terms under the same sample size.
Removal merger(const Hypothesis& hypothesis, const Problem& problem, SampleSize size_rule, std::span<const Terms> apart,
               std::pair<std::size_t, std::size_t> heir_and_mode) {
  constexpr double kDifferentNoise = 2;  // Ratios of two modes' noise.
  constexpr double kUnlikeNoise = 10;
  constexpr double kLittleExplained = 0.2;  // Noise, as a share of the motion.
  constexpr double kBend = 0.03;            // As a share of the rate.
  const auto [heir, mode] = heir_and_mode;
  if (hypothesis.fits[heir].normal.steps == 0) return {};
  if (is_shaken_harder(hypothesis.fits[heir], hypothesis.fits[mode], problem.scales, size_rule) &&
      take_turns(hypothesis, problem, static_cast<int>(heir), static_cast<int>(mode)))
    return {};
  bool unlike = false;
  // A mode that explains little agrees with any equations, yet its rows have no place in one that explains much.
  for (std::size_t m = 0; m < hypothesis.model.states; ++m) {
    const auto [low, high] = std::minmax({hypothesis.fits[heir].noise.deviation(m, problem.scales.time_step),
                                          hypothesis.fits[mode].noise.deviation(m, problem.scales.time_step)});
    if (high > kUnlikeNoise * low && high > kLittleExplained * problem.scales.motion[m]) return {};
    unlike = unlike || high > kDifferentNoise * low;
  }
  const NormalEquations both = pooled(hypothesis.fits[heir].normal, hypothesis.fits[mode].normal);
  Terms together = choose_terms(both, hypothesis.model.library, problem.prior.common, size_rule);
  double cost =
      together.penalty - (hypothesis.penalty(mode, SampleSize::nominal) - hypothesis.fits[mode].terms.penalty);
  for (const std::size_t k : {heir, mode}) {
    const NormalEquations& own = hypothesis.fits[k].normal;
    const Misfit misfit{.samples = own.steps / (size_rule == SampleSize::effective ? own.inflation() : 1),
                        .noise = own.steps + apart[k].resolution};
    const double excess = own.squares_at(together.coefficients) - own.squares_at(apart[k].coefficients);
    // Rows sorted by the size of their error bend the equations a little, each heap its own way.
    const double bend = unlike ? std::min(kBend * kBend * apart[k].signal, kUnlikeNoise * kUnlikeNoise * own.steps) : 0;
    cost += misfit(std::max(excess - bend, 0.0)) - apart[k].penalty;
  }
  return {mode, cost, heir, std::move(together.coefficients)};
}

Removal dismissal(const Hypothesis& hypothesis, const Problem& problem, SampleSize size_rule, std::size_t mode) {
  const ModeFit& fit = hypothesis.fits[mode];
  if (fit.normal.steps < static_cast<double>(fit.terms.count) / static_cast<double>(hypothesis.model.states) + 4) {
    return {mode, -kInfinity};
  }
  const Array2<float>& emission = hypothesis.log_emission;
  const std::vector<std::size_t> others = all_but(hypothesis.size(), mode);
  const double penalty = hypothesis.penalty(mode, size_rule);

  // Most modes are worth far more than their penalty, which their rows show without a pass over the chain.
  constexpr double kSwitchCost = 10;
  double at_least = 0;
  for (std::size_t row = 0; row < emission.rows(); ++row) {
    if (hypothesis.segmentation.modes[row] != static_cast<int>(mode)) continue;
    const std::size_t next = std::ranges::max(others, {}, [&](std::size_t k) { return emission(row, k); });
    at_least += emission(row, mode) - emission(row, next);
    if (row == 0 || hypothesis.segmentation.modes[row - 1] != static_cast<int>(mode)) at_least -= 2 * kSwitchCost;
  }
  const Dataset& data = problem.data;
  at_least = data.comm->sum(at_least);
  if (at_least > penalty) return {mode, 2 * at_least - penalty};

  Array2<float> without(emission.rows(), others.size());
  for (std::size_t row = 0; row < emission.rows(); ++row) {
    for (std::size_t k = 0; k < others.size(); ++k) without(row, k) = emission(row, others[k]);
  }
  Model reduced = hypothesis.model;
  keep_modes(reduced, others);
  const auto cost_of = [&](const Array2<float>& scores) {
    const double left = data.comm->sum(smooth(reduced.switching, scores, data.series, data.values).log_likelihood);
    return 2 * (hypothesis.segmentation.log_likelihood - left) - penalty;
  };
  const double cost = cost_of(without);
  // Under noise the other modes were scored from a state that this one helped to track, which flatters them.
  return {mode, cost < 0 && reduced.filtered() ? cost_of(log_emissions(reduced, data, problem.device)) : cost};
}

}  // namespace

bool prune(Hypothesis& hypothesis, const Problem& problem, SampleSize size_rule) {
  const Prior& prior = problem.prior;
  if (hypothesis.size() <= prior.fewest) return false;
  const std::size_t protected_modes = problem.final ? std::max(prior.labelled, prior.by_mode.size()) : prior.labelled;
  Removal best;
  const auto consider = [&](Removal removal) {
    if (removal.cost < best.cost) best = std::move(removal);
  };
  for (std::size_t mode = protected_modes; mode < hypothesis.size(); ++mode) {
    consider(dismissal(hypothesis, problem, size_rule, mode));
  }
  const Removal weakest = best;
  if (best.cost > -kInfinity) {
    std::vector<Terms> apart;
    for (const ModeFit& fit : hypothesis.fits) {
      apart.push_back(fit.normal.steps > 0 ? choose_terms(fit.normal, hypothesis.model.library, prior.common, size_rule)
                                           : Terms{});
    }
    for (std::size_t mode = protected_modes; mode < hypothesis.size(); ++mode) {
      for (std::size_t heir = 0; heir < mode; ++heir)
        consider(merger(hypothesis, problem, size_rule, apart, {heir, mode}));
    }
  }
  if (!(best.cost < 0)) {
    if (hypothesis.size() <= prior.most) return false;
    best = weakest;
    best.mode = std::max(best.mode, protected_modes);
  }
  if (best.heir) {
    hypothesis.model.modes[*best.heir].coefficients = best.coefficients;
    std::ranges::replace(hypothesis.segmentation.modes, static_cast<int>(best.mode), static_cast<int>(*best.heir));
  }
  keep_modes(hypothesis, all_but(hypothesis.size(), best.mode));
  if (!best.heir) resegment(hypothesis, problem);
  return true;
}

void hard_em(Hypothesis& hypothesis, const Problem& problem, SampleSize size_rule) {
  constexpr int kMostRounds = 4;
  constexpr double kStill = 0.01;
  for (int round = 1;; ++round) {
    refit(hypothesis, problem);
    const double moved = resegment(hypothesis, problem);
    if (prune(hypothesis, problem, size_rule)) {
      round = kMostRounds - 2;
    } else if (moved < kStill || round >= kMostRounds) {
      return;
    }
  }
}

}  // namespace amore
