// When a mode is left. A guard is worth the nats that it saves in saying when the visits ended, less those of writing
// it down: the minimum description length, against events that fall anywhere in their visits.
#pragma once

#include <span>
#include <vector>

#include "models/automaton/guards.hpp"

namespace amore {

/// By how many times what noise does to it a condition must hold, to hold surely or possibly.
inline constexpr double kSurely = 2, kPossibly = -1;

/// Whether all conditions hold so `sure` at one of the `points` [point, term] of a visit.
bool holds_somewhere(std::span<const Surface> conditions, const GuardSamples& visit, const Matrix& points, double sure);

/// Guards that between them fire at the ends of the visits and not before, by sequential covering. They have no
/// target, and two may hit the same visit.
std::vector<Guard> cover_exits(const GuardProblem& problem);

}  // namespace amore
