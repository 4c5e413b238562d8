#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/library.hpp"
#include "core/matrix.hpp"
#include "models/model/automaton.hpp"
#include "models/model/interactions.hpp"
#include "models/model/switching.hpp"
#include "models/model/verdict.hpp"

namespace amore {

/// How an input runs from one row to the next.
enum class Between { hold, linear, smooth };
inline constexpr std::array<std::string_view, 3> kBetweenNames{"hold", "linear", "smooth"};

/// How an equation carries a state across one step of the data.
struct Integrator {
  enum class Scheme {
    flow,   ///< The ODE's real flow, by each mode's `substeps` steps of the classical Runge-Kutta rule.
    euler,  ///< One Euler step: the paper's rule, and the exact one for data that was simulated that way.
  };
  Scheme scheme = Scheme::flow;
  std::vector<Between> between;  ///< [input]; those past its end are linear.

  Between of(std::size_t input) const { return input < between.size() ? between[input] : Between::linear; }
};

/// The range [low, low + period) within which an angle is recorded. A period of 0 is no angle.
struct Wrap {
  double low = 0;
  double period = 0;

  /// The whole turns to add to `value` that bring it nearest to `target`.
  double towards(double value, double target) const {
    return period > 0 ? period * std::round((target - value) / period) : 0;
  }
  /// Those that bring it into the range.
  double inside(double value) const { return period > 0 ? -period * std::floor((value - low) / period) : 0; }
};

/// The dead time after which the equations feel an input.
struct Delay {
  double time = 0;
  double standard_error = 0;  ///< 0 for one that was given.
};

inline constexpr double kMostPersistence = 0.999;

/// One regime. Its equations are the states' rates, dx/dt = coefficients * Theta(x, u). In a model with feedthrough
/// one more follows for each recorded state, which is what its column holds beyond the state: y - x.
struct Mode {
  Matrix coefficients;                   ///< [equation, term]; exactly 0 where a term is absent.
  Matrix standard_error;                 ///< [equation, term]; 0 for an absent or fixed term.
  Matrix inclusion;                      ///< [equation, term]: the probability that the term belongs in the equation.
  std::vector<double> process_variance;  ///< [state]: what the state gains per unit of time, off the equation.
  /// [state], or empty for none: the correlation of successive steps' residuals, which the equations leave if they miss
  /// something smooth. Only forecasts use it.
  std::vector<double> persistence;
  std::vector<double> first_mean;  ///< [state]: the Gaussian of a series' first observation.
  std::vector<double> first_variance;
  double share = 0;       ///< Of the fitted rows.
  double duration = 0;    ///< The median time from entering the mode to leaving it.
  int substeps = 1;       ///< Of its flow. Each mode has its own, so that a rare stiff one does not slow the others.
  bool implicit = false;  ///< Whether it is so stiff that those are steps of the linearly implicit rule.
};

/// The whole model, in the data's own units. What is printed, saved, forecast and exported is this one value.
struct Model {
  Library library;          ///< Over the states, then the inputs, of which the last may be the time.
  std::size_t states = 0;   ///< The leading variables, which have equations.
  std::size_t latent = 0;   ///< The last so many states have no column. Unrecorded velocities are among them.
  std::vector<Wrap> wraps;  ///< [recorded state], or empty if none is an angle.
  Integrator integrator;
  std::vector<Delay> delays;  ///< [measured input], or empty for none.
  std::vector<Mode> modes;
  /// [state], positive. For a latent state it is what differences of its column would show.
  std::vector<double> measurement_variance;
  /// [state], or empty. Where positive, the fitted series differed in their noise, and measurement_variance is that of
  /// a series whose rows show noise of this deviation.
  std::vector<double> typical_noise;
  /// [state]: where the noise is a share of the reading, the magnitude that `measurement_variance` belongs to; else 0.
  /// Empty if it is so in no state.
  std::vector<double> typical_reading;
  double degrees_of_freedom = 0;  ///< Of the Student-t that scores steps; 0 for a Gaussian.
  /// Whether a row says little about the state: its noise is large beside a step's motion, or many cells are empty.
  bool noisy = false;
  double time_step = 1;  ///< The median step of the fitted data, which is what a count counts.
  Switching switching;
  Automaton automaton;
  std::optional<Interactions> interactions;  ///< AMORE-MIO only.
  std::optional<Verdict> verdict;            ///< Of a finished fit.

  std::size_t recorded() const { return states - latent; }
  std::size_t equations() const { return modes.front().coefficients.rows(); }
  bool has_feedthrough() const { return equations() > states; }
  /// Whether the state is estimated from many rows, rather than read from the last.
  bool filtered() const { return noisy || latent > 0; }
  Wrap wrap(std::size_t state) const { return state < wraps.size() ? wraps[state] : Wrap(); }
  std::span<const std::string> state_names() const { return std::span(library.variables()).first(states); }
  std::span<const std::string> input_names() const { return std::span(library.variables()).subspan(states); }
  bool timed() const { return library.settings().timed; }
  /// The inputs that columns hold: all but the time.
  std::span<const std::string> measured_inputs() const {
    return input_names().first(input_names().size() - (timed() ? 1 : 0));
  }
  bool is_delayed() const {
    return std::ranges::any_of(delays, [](const Delay& one) { return one.time > 0; });
  }
  double delay(std::size_t input) const { return input < delays.size() ? delays[input].time : 0; }
  /// The share of a residual that lasts into the next step. It is known only for steps of about the fitted size.
  double persistence(std::size_t mode, std::size_t state, double dt) const {
    const bool known = !modes[mode].persistence.empty() && dt > time_step / 2 && dt < 2 * time_step;
    return known ? modes[mode].persistence[state] : 0;
  }
};

/// A model of `modes` empty equations with unit noise and memoryless switching.
Model blank_model(Library library, std::size_t states, std::size_t modes);

/// The same model over another library with the same states and measured inputs. Terms go by their names, and one
/// that the new library lacks is dropped. The automaton must still be empty, and a network is dropped.
Model with_library(Model model, Library library);

/// [state]: for a latent state, the earlier one whose rate it drives. A recorded state is its own parent.
std::vector<std::size_t> parents_of(const Model& model);

/// Gives each mode empty equations for feedthrough, or takes them away.
void set_feedthrough(Model& model, bool wanted);

/// Whether a latent state is the rate of another state, and nothing else, in every mode.
bool is_rate_of(const Model& model, std::size_t latent, std::size_t state);

/// Enough sub-steps for any of the modes.
int most_substeps(const Model& model);

/// Keeps the listed modes, in that order. The automaton and the interactions are found after the modes are settled,
/// so they must still be empty.
void keep_modes(Model& model, std::span<const std::size_t> order);

}  // namespace amore
