#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "core/dataset.hpp"
#include "models/model/model.hpp"
#include "models/model/monitor.hpp"
#include "models/model/settings.hpp"
#include "models/train/checkpoint.hpp"

namespace amore {

/// How a run of Adam ended. Whatever the ending, the best parameters seen are the ones kept.
struct TrainOutcome {
  enum class Ending {
    converged,     ///< The likelihood had stopped rising.
    out_of_steps,  ///< It was still rising at the last step.
    diverged,      ///< It fell far, or stopped being a number.
  };
  Ending ending = Ending::converged;
  std::size_t steps = 0;
  double loss = 0;     ///< The lowest check loss, in nats per row.
  std::string device;  ///< `cpu`, or `cuda` and the GPU's name.
};

/// `converged`, `out of steps` or `diverged`.
constexpr std::string_view describe(TrainOutcome::Ending ending) {
  if (ending == TrainOutcome::Ending::converged) return "converged";
  return ending == TrainOutcome::Ending::out_of_steps ? "out of steps" : "diverged";
}

/// Where training starts.
struct TrainStart {
  /// The search's model. For a random start, a blank one with any fixed coefficients set.
  const Model& model;
  /// [row]: the search's modes, negative where it has none; empty for a random start.
  std::span<const int> modes;
  /// [mode][state, term]: not 0 where a coefficient must keep its value. Empty if none must.
  std::span<const Array2<std::uint8_t>> frozen;
};

struct Trained {
  Model model;
  TrainOutcome outcome;
};

/// The second stage of a fit: trains coefficients, noise, durations and the transition network jointly, with Adam.
/// The paper's recipe scores Euler steps under Gaussian noise, and the result says so; `auto` keeps the model's
/// integrator and degrees of freedom. Throws InputError if the chosen device cannot run.
Trained train(const TrainStart& start, const Dataset& data, const FitSettings& settings, Checkpoint& checkpoint,
              Monitor& monitor);

}  // namespace amore
