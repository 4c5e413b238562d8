#pragma once

#include <cstdint>
#include <span>

#include "core/dataset.hpp"
#include "models/model/model.hpp"
#include "models/model/monitor.hpp"
#include "models/model/settings.hpp"
#include "models/train/checkpoint.hpp"
#include "models/train/outcome.hpp"

namespace amore {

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
