// What a benchmark system is made of. Users of the generators need only systems.hpp.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "core/random.hpp"
#include "models/dynamics/flow.hpp"
#include "models/systems/systems.hpp"

namespace amore::systems {

/// For each state, its terms' coefficients by name.
using Equations = std::vector<std::map<std::string, double>>;

/// The rows to record, and how finely to integrate between them.
struct Sampling {
  std::size_t rows = 0;
  double step = 0;
  std::size_t substeps = 1;
  std::size_t objects = 1;
};

/// One object's recording.
struct Track {
  std::vector<double> values;         ///< [row, state]
  std::vector<int> labels;            ///< [row]
  std::vector<Collision> collisions;  ///< With rows counted in this track, and partners in its scene.
};

/// Simulates one scene. The flow takes a single Runge-Kutta step of the true equations.
using Simulator = std::function<std::vector<Track>(Flow& flow, const Sampling& sampling, Random& random)>;

struct System {
  std::string name;
  std::vector<std::string> states;
  LibrarySettings library;
  std::vector<Equations> modes;
  std::size_t series = 0;
  std::size_t rows = 0;
  double step = 0;
  double noise = 0;
  std::size_t objects = 1;
  double substep = 0;  ///< The longest Runge-Kutta step that is accurate enough.
  Simulator simulate;
};

std::vector<System> single_object_systems();
System particles();

}  // namespace amore::systems
