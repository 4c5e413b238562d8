#pragma once

#include <cstddef>
#include <vector>

#include "core/expression.hpp"
#include "core/matrix.hpp"

namespace amore {

/// Holds where weights * Theta(y, u) > threshold.
struct Condition {
  std::vector<double> weights;  ///< [term of guard_library()]; those past its end are 0.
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
  /// Whether a sampled guard is tested at the end of each step instead, so that a row shows the state after the reset.
  bool before_sample = false;
  std::vector<Assignment> reset;  ///< The states that jump; the others keep their values.
  std::vector<double> variance;   ///< [state]: the error of a step across this transition, beyond that of any step.
  std::size_t count = 0;          ///< How often the fitted data took it.
  double score = 0;               ///< The F1 score of the guard on the fitted data, or of the best one that failed.

  bool operator==(const Transition&) const = default;
};

/// One fitted number of a model.
struct Parameter {
  enum class Kind { coefficient, weight, threshold, reset };
  Kind kind = Kind::coefficient;
  std::size_t owner = 0;  ///< The mode of a coefficient; else the transition.
  std::size_t row = 0;    ///< The equation, the condition, or the state that is reset.
  std::size_t term = 0;

  bool operator==(const Parameter&) const = default;
};

/// The Gaussian errors of some parameters: `root` times a vector of independent standard normals. Parameters that are
/// one number, as the threshold of a guard and of its reverse, have the same row or its negative.
struct Covariance {
  std::vector<Parameter> parameters;
  Matrix root;  ///< [parameter, factor]

  bool operator==(const Covariance&) const = default;
};

/// Why the system switches, by guards and resets, and how far a run through them can be relied on.
struct Automaton {
  std::vector<Transition> transitions;  ///< Of two guards that fire together, the earlier wins.
  std::vector<double> extent;           ///< [state]: the largest magnitude fitted, by which a blow-up is judged.
  std::vector<Expression> terms;        ///< Those that guards use beyond the model's library, which they follow.
  std::vector<Covariance> covariances;  ///< Independent of each other. A parameter is in one at most.

  bool operator==(const Automaton&) const = default;
};

}  // namespace amore
