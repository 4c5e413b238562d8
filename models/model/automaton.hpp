#pragma once

#include <cstddef>
#include <vector>

namespace amore {

/// Holds where weights * Theta(y, u) > threshold.
struct Condition {
  std::vector<double> weights;  ///< [term]
  double threshold = 0;

  bool operator==(const Condition&) const = default;
};

/// state := coefficients * Theta(y, u), of the point just before the jump.
struct Assignment {
  std::size_t state = 0;
  std::vector<double> coefficients;  ///< [term]

  bool operator==(const Assignment&) const = default;
};

/// One observed way of leaving a mode, or of jumping within it. A pair of modes has one for each of its guards.
struct Transition {
  std::size_t from = 0;
  std::size_t to = 0;
  /// Fires when all of these hold. Empty where no guard holds up: the learned durations then time the switch.
  std::vector<Condition> guard;
  /// Whether the guard is tested at the start of each step, as by a digital controller, and not at every instant.
  bool sampled = false;
  std::vector<Assignment> reset;  ///< The states that jump; the others keep their values.
  std::vector<double> variance;   ///< [state]: the error of a step across this transition, beyond that of any step.
  std::size_t count = 0;          ///< How often the fitted data took it.
  double score = 0;               ///< The F1 score of the guard on the fitted data, or of the best one that failed.

  bool operator==(const Transition&) const = default;
};

/// Why the system switches: guards and resets.
struct Automaton {
  std::vector<Transition> transitions;  ///< Of two guards that fire together, the earlier wins.
  std::vector<double> extent;           ///< [state]: the largest magnitude fitted, by which a blow-up is judged.

  bool operator==(const Automaton&) const = default;
};

}  // namespace amore
