#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/dataset.hpp"
#include "models/dynamics/stepper.hpp"
#include "models/model/model.hpp"

namespace amore {

struct SimulationSettings {
  std::optional<std::size_t> mode;  ///< The first mode; by default the likeliest for the first state.
  std::uint64_t seed = 0;           ///< For the switches that have no guard, whose times are drawn.
};

/// A switch or a reset, located in time.
struct Event {
  double time = 0;
  std::size_t from = 0;
  std::size_t to = 0;
};

/// One run. It has a row for each row given, or fewer if it stopped.
struct Simulation {
  Matrix states;           ///< [row, state]; a recorded one as its column would hold it.
  std::vector<int> modes;  ///< [row]: the mode in force there.
  std::vector<Event> events;
  Stop stop = Stop::none;
  double stop_time = 0;  ///< How far the run is valid, if it stopped.
};

/// Runs the automaton without noise from each series' first row, through the times and inputs of its other rows, whose
/// states serve only to start the latent ones. Throws InputError on a first row with an empty cell, or a mode that the
/// model does not have.
std::vector<Simulation> simulate(const Model& model, const Dataset& recording, const SimulationSettings& settings);

}  // namespace amore
