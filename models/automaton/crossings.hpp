// When a mode is left. A guard is worth the nats that it saves in saying when the visits ended, less those of writing
// it down: the minimum description length, against events that fall anywhere in their visits.
#pragma once

#include <span>
#include <vector>

#include "core/statistics.hpp"
#include "models/automaton/guards.hpp"

namespace amore {

/// By how many times what noise does to it a condition must hold, to hold surely or possibly.
inline constexpr double kSurely = 2, kPossibly = -1;

/// Whether all conditions hold so `sure` at one of the `points` [point, term] of a visit.
bool holds_somewhere(std::span<const Surface> conditions, const GuardSamples& visit, const Matrix& points, double sure);

/// One condition of a guard in the making.
struct Face {
  Surface surface;
  double price = 0;    ///< Apart from its numbers.
  double numbers = 0;  ///< Fitted to the events. Each costs what it could buy, which is one event.
};

struct GuardCandidate {
  std::vector<Surface> conditions() const {
    std::vector<Surface> surfaces;
    for (const Face& face : faces) surfaces.push_back(face.surface);
    return surfaces;
  }

  std::vector<Face> faces;
  Indices crossers;  ///< The events at which the first condition comes to hold.
  Indices hits;
  Indices alarms;       ///< The visits in which it fires too early.
  double evidence = 0;  ///< What its hits save, less what its alarms cost.
  double price = 0;
  double strain = 0;  ///< By how much it misses the events' ranges, however little.
  double gain = -kInfinity;
};

/// The one best guard for some of a mode's events.
/// It has no faces if nothing pays. A `plain` guard has only thresholds on variables, and surfaces already known.
GuardCandidate best_guard(const GuardProblem& problem, const Indices& events, bool plain);

/// The share of so many events' evidence that counts.
double evidence_share(std::size_t events);

}  // namespace amore
