#include "models/automaton/cover.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "models/automaton/covariance.hpp"
#include "models/automaton/crossings.hpp"
#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

constexpr std::size_t kMostGuards = 8;

/// The root of the covariance of a face's numbers, from the regression on the events that cross it.
Matrix errors_of(const Face& face, std::span<const GuardSamples> visits, const Indices& hits) {
  const Surface& surface = face.surface;
  Indices free;  // Places among the weights; one past them is the level.
  const auto pivot = std::ranges::find_if(surface.weights, [](double weight) { return std::abs(weight) == 1; });
  for (std::size_t j = 0; j < surface.terms.size() && face.numbers > 1; ++j) {
    if (&surface.weights[j] != std::to_address(pivot)) free.push_back(j);
  }
  free.push_back(surface.terms.size());
  Matrix information(free.size(), free.size());
  double count = 0, squares = 0, widths = 0;
  bool all_inside = true;
  for (const std::size_t i : hits) {
    const GuardSamples& visit = visits[i];
    if (surface.sum(visit.near.row(0)) > surface.level + 3 * surface.blur(visit.blur)) continue;
    std::vector<double> row(free.size(), -1);
    for (std::size_t j = 0; j + 1 < free.size(); ++j) row[j] = visit.latest[surface.terms[free[j]]];
    add_gram(row, information);
    const double low = surface.sum(visit.earliest) - surface.level, high = surface.sum(visit.latest) - surface.level;
    count += 1;
    squares += std::pow(std::midpoint(low, high), 2);
    widths += std::pow(high - low, 2);
    all_inside = all_inside && low <= 0 && high >= 0;
  }
  // Ranges that all hold the surface pin it down by their ends, which close in as 1 / n and not as its root.
  const double variance = all_inside ? widths / (count * count) / 4 : squares / std::max(count - face.numbers, 1.0);
  const Matrix unit = covariance_root(information);
  Matrix root(surface.terms.size() + 1, free.size());
  for (std::size_t i = 0; i < free.size() && std::isfinite(variance); ++i) {
    for (std::size_t j = 0; j < free.size(); ++j) root(free[i], j) = std::sqrt(variance) * unit(i, j);
  }
  return root;
}

struct Cover {
  std::vector<GuardCandidate> guards;
  double gain = 0;
  bool exact = false;  ///< Whether it hits every event within its range, and has no alarm.
};

/// Takes the best guard, then the best for the events that are left, and so on.
Cover cover(const GuardProblem& problem, Indices events, bool plain) {
  const double share = evidence_share(events.size());
  Cover found{.exact = true};
  while (!events.empty() && found.guards.size() < kMostGuards) {
    GuardCandidate next = best_guard(problem, events, plain);
    if (next.faces.empty()) break;
    found.gain += share * next.evidence - next.price;
    found.exact = found.exact && next.alarms.empty() && next.strain == 0;
    std::erase_if(events, [&](std::size_t i) {
      return std::ranges::binary_search(next.hits, i) || std::ranges::binary_search(next.alarms, i);
    });
    found.guards.push_back(std::move(next));
  }
  found.exact = found.exact && events.empty();
  return found;
}

}  // namespace

std::vector<Guard> cover_exits(const GuardProblem& problem) {
  Indices events;
  for (std::size_t i = 0; i < problem.visits.size(); ++i) {
    if (problem.visits[i].next) events.push_back(i);
  }
  // One parabola explains two walls, and is taken first for its many hits. So plain guards get a cover of their own.
  Cover best = cover(problem, events, true);
  std::size_t faces = 0;
  for (const GuardCandidate& guard : best.guards) faces += guard.faces.size();
  if (!best.exact || faces > 2) {
    if (Cover other = cover(problem, events, false); other.gain > best.gain) best = std::move(other);
  }
  std::vector<Guard> guards;
  for (GuardCandidate& found : best.guards) {
    for (Face& face : found.faces) {
      if (face.numbers > 0) face.surface.root = errors_of(face, problem.visits, found.hits);
    }
    Guard& guard = guards.emplace_back(Guard{.conditions = found.conditions()});
    std::ranges::copy_if(events, std::back_inserter(guard.hits), [&](std::size_t i) {
      const GuardSamples& visit = problem.visits[i];
      return !holds_somewhere(guard.conditions, visit, visit.quiet, kSurely) &&
             holds_somewhere(guard.conditions, visit, visit.near, kPossibly);
    });
  }
  return guards;
}

}  // namespace amore
