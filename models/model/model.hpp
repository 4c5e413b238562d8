#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "core/library.hpp"
#include "core/matrix.hpp"
#include "models/model/automaton.hpp"
#include "models/model/interactions.hpp"
#include "models/model/switching.hpp"

namespace amore {

/// How an equation carries a state across one step of the data.
struct Integrator {
  enum class Scheme {
    flow,   ///< The ODE's real flow, by each mode's `substeps` steps of the classical Runge-Kutta rule.
    euler,  ///< One Euler step: the paper's rule, and the exact one for data that was simulated that way.
  };
  Scheme scheme = Scheme::flow;
  bool hold_inputs = false;  ///< Whether inputs keep their last sample over a step, or run straight to the next.
};

inline constexpr double kMostPersistence = 0.999;

/// One regime: dy/dt = coefficients * Theta(y, u).
struct Mode {
  Matrix coefficients;                   ///< [state, term]; exactly 0 where a term is absent.
  Matrix standard_error;                 ///< [state, term]; 0 for an absent or fixed term.
  Matrix inclusion;                      ///< [state, term]: the probability that the term belongs in the equation.
  std::vector<double> process_variance;  ///< [state]: what the state gains per unit of time, off the equation.
  /// [state], or empty for none: the correlation of successive steps' residuals, which the equations leave if they miss
  /// something smooth. Only forecasts use it.
  std::vector<double> persistence;
  std::vector<double> first_mean;  ///< [state]: the Gaussian of a series' first observation.
  std::vector<double> first_variance;
  double share = 0;     ///< Of the fitted rows.
  double duration = 0;  ///< The median time from entering the mode to leaving it.
  int substeps = 1;     ///< Of its flow. Each mode has its own, so that a rare stiff one does not slow the others.
};

/// The whole model, in the data's own units. What is printed, saved, forecast and exported is this one value.
struct Model {
  Library library;         ///< Over the states, then the inputs.
  std::size_t states = 0;  ///< The leading variables, which have equations.
  /// The last so many states are velocities that no column holds: state `states - velocities + i` is the rate of
  /// state i. Their values in a data set are differences that look ahead, so nothing causal may read them.
  std::size_t velocities = 0;
  Integrator integrator;
  std::vector<Mode> modes;
  /// [state], positive. One step's residual has variance 2 * measurement_variance + process_variance * dt.
  std::vector<double> measurement_variance;
  /// [state], or empty. Where positive, the fitted series differed in their noise, and measurement_variance is that of
  /// a series whose rows show noise of this deviation.
  std::vector<double> typical_noise;
  double degrees_of_freedom = 0;  ///< Of the Student-t that scores steps; 0 for a Gaussian.
  /// Whether measurement noise is large beside a step's motion, so that the state must be estimated from many rows.
  bool noisy = false;
  double time_step = 1;  ///< The median step of the fitted data, which is what a count counts.
  Switching switching;
  Automaton automaton;
  std::optional<Interactions> interactions;  ///< AMORE-MIO only.

  std::span<const std::string> state_names() const { return std::span(library.variables()).first(states); }
  std::span<const std::string> input_names() const { return std::span(library.variables()).subspan(states); }
  /// The share of a residual that lasts into the next step. It is known only for steps of about the fitted size.
  double persistence(std::size_t mode, std::size_t state, double dt) const {
    const bool known = !modes[mode].persistence.empty() && dt > time_step / 2 && dt < 2 * time_step;
    return known ? modes[mode].persistence[state] : 0;
  }
};

/// A model of `modes` empty equations with unit noise and memoryless switching.
Model blank_model(Library library, std::size_t states, std::size_t modes);

/// Enough sub-steps for any of the modes.
int most_substeps(const Model& model);

/// Keeps the listed modes, in that order. The automaton and the interactions are found after the modes are settled,
/// so they must still be empty.
void keep_modes(Model& model, std::span<const std::size_t> order);

}  // namespace amore
