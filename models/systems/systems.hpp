#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Which benchmark system to simulate. What is left unset takes that system's own default.
struct GenerateSettings {
  std::string system = "hopper";       ///< One of system_names().
  std::optional<std::size_t> series;   ///< For the particles, scenes.
  std::optional<std::size_t> rows;     ///< In each series.
  std::optional<double> step;          ///< The time between rows.
  std::optional<double> noise;         ///< Gaussian measurement noise, as a share of each state's standard deviation.
  std::optional<std::size_t> objects;  ///< In each scene; for the particles only.
  std::uint64_t seed = 0;
};

/// One object met another, and took over its mode for the step that ends at `row`.
struct Collision {
  std::size_t row = 0;      ///< Of the object that was met.
  std::size_t partner = 0;  ///< The other object's series.
};

/// A simulated recording, and the truth behind it.
struct Generated {
  Dataset data;
  std::vector<int> labels;            ///< [row]: the mode that drove most of the step ending there.
  Model truth;                        ///< The true equations, by label. Its switching law is not the system's.
  std::vector<Collision> collisions;  ///< Both directions of each, by row.
};

/// hopper, sir, cos-exp, the smooth linear, cubic, coupled, lorenz, hopf, selkov and duffing, and particles.
std::vector<std::string> system_names();

/// Each series depends on the seed and its own number alone. Throws InputError on an unknown system or a bad setting.
Generated generate(const GenerateSettings& settings);

}  // namespace amore
