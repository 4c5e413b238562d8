#pragma once

#include <vector>

#include "models/automaton/guards.hpp"

namespace amore {

/// Guards that between them fire at the ends of the visits and not before, by sequential covering. They have no
/// target, and two may hit the same visit.
std::vector<Guard> cover_exits(const GuardProblem& problem);

}  // namespace amore
