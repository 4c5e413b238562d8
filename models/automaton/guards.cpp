#include "models/automaton/guards.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

#include "models/automaton/cover.hpp"
#include "models/automaton/crossings.hpp"

namespace amore {
namespace {

Indices targets_of(const GuardProblem& problem, const Indices& events) {
  Indices targets;
  for (const std::size_t i : events) targets.push_back(problem.visits[i].next.value_or(0));
  return targets;
}

/// Leaves each event to one guard: the first that hits it, unless another does that mostly leads where it led.
void share_out(const GuardProblem& problem, std::vector<Guard>& guards) {
  for (Guard& guard : guards) guard.to = majority(targets_of(problem, guard.hits));
  for (std::size_t i = 0; i < problem.visits.size(); ++i) {
    const auto claim = [&](const Guard& guard) {
      return !std::ranges::binary_search(guard.hits, i) ? 0 : guard.to == problem.visits[i].next ? 2 : 1;
    };
    const auto owner = std::ranges::max_element(guards, {}, claim);
    for (auto other = guards.begin(); other != guards.end(); ++other) {
      if (other != owner) std::erase(other->hits, i);
    }
  }
  std::erase_if(guards, [](const Guard& guard) { return guard.hits.empty(); });
}

/// The leaves of a decision tree on where a guard's events lead. They part the guard with no gap and no overlap.
std::vector<Guard> by_target(const GuardProblem& problem, Guard guard, int depth) {
  const Indices targets = targets_of(problem, guard.hits);
  guard.to = majority(targets);
  Points points;
  std::vector<double> motion(problem.terms.library.size());
  for (const std::size_t i : guard.hits) {
    points.emplace_back(problem.visits[i].latest);
    for (std::size_t p = 0; p < motion.size(); ++p) {
      motion[p] += std::abs(problem.visits[i].approach[p]) / static_cast<double>(guard.hits.size());
    }
  }
  const auto split = depth > 0 ? best_split(problem.terms, points, targets, problem.known, motion) : std::nullopt;
  if (!split || split->gain <= 0) return {guard};

  std::vector<Guard> leaves;
  for (const bool above : {true, false}) {
    Guard part = guard;
    part.conditions.push_back(above ? split->surface : split->surface.reversed());
    std::erase_if(part.hits, [&](std::size_t i) {
      return (split->surface.sum(problem.visits[i].latest) > split->surface.level) != above;
    });
    std::ranges::move(by_target(problem, std::move(part), depth - 1), std::back_inserter(leaves));
  }
  const bool alike = std::ranges::all_of(leaves, [&](const Guard& leaf) { return leaf.to == guard.to; });
  return alike ? std::vector{guard} : leaves;
}

}  // namespace

Guards find_guards(const GuardProblem& problem, std::size_t modes) {
  constexpr int kDepth = 3;
  constexpr double kLeastScore = 0.8;
  std::vector<Guard> exits = cover_exits(problem);
  share_out(problem, exits);
  Guards guards{.scores = std::vector(modes, 0.0)};
  for (const Guard& exit : exits)
    std::ranges::move(by_target(problem, exit, kDepth), std::back_inserter(guards.any_of));
  for (Guard& guard : guards.any_of) {
    for (Surface& surface : guard.conditions) surface = expanded(problem.terms, surface);
  }

  for (std::size_t to = 0; to < modes; ++to) {
    double hits = 0, firings = 0, count = 0;
    for (Guard& guard : guards.any_of) {
      if (guard.to != to) continue;
      const auto early = [&](const GuardSamples& visit) {
        return holds_somewhere(guard.conditions, visit, visit.quiet, kSurely);
      };
      firings += static_cast<double>(std::ssize(guard.hits) + std::ranges::count_if(problem.visits, early));
      std::erase_if(guard.hits, [&](std::size_t i) { return problem.visits[i].next != to; });
      hits += static_cast<double>(guard.hits.size());
      count += 1;
    }
    if (count == 0) continue;
    const auto events = std::ranges::count(problem.visits, std::optional(to), &GuardSamples::next);
    guards.scores[to] = 2 * hits / (firings + static_cast<double>(events));
    // Many guards can be fitted to anything that repeats, so together they must do better than one alone.
    if ((1 - guards.scores[to]) * count > 1 - kLeastScore) {
      std::erase_if(guards.any_of, [&](const Guard& guard) { return guard.to == to; });
    }
  }
  return guards;
}

}  // namespace amore
