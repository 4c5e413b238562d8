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

/// Each mode keeps its own noise in this test, so modes that differ only in how noisy they are count as one.
/// `apart` is each mode's terms under the same sample size.
Removal merger(const Hypothesis& hypothesis, const Problem& problem, SampleSize size_rule, std::span<const Terms> apart,
               std::pair<std::size_t, std::size_t> heir_and_mode) {
  constexpr double kDifferentNoise = 2;  // Ratios of two modes' noise.
  constexpr double kUnlikeNoise = 10;
  constexpr double kLittleExplained = 0.2;  // Noise, as a share of the motion.
  constexpr double kBend = 0.03;            // As a share of the rate.
  const auto [heir, mode] = heir_and_mode;
  if (hypothesis.fits[heir].normal.steps == 0) return {};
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
