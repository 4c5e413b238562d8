#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/automaton/samples.hpp"

namespace amore {

/// What happens to the states at some events that end alike.
struct Resets {
  std::vector<Assignment> assignments;  ///< A state that jumps by no rule, as under random kicks, has none.
  std::vector<Covariance> covariances;  ///< Their parameters have no owner yet.
  std::vector<double> variance;         ///< As Transition::variance.
  double cost = 0;                      ///< The information criterion, over all states.
};

/// The sparsest maps from the points just before the listed `events` to those just after, if the events are at these
/// `positions` [listed event]. Only the states that `may_jump` get one.
Resets find_resets(Trajectory& trajectory, const VisitSample& sample, const Indices& events,
                   std::span<const double> positions, const std::vector<bool>& may_jump);

}  // namespace amore
