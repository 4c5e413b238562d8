#pragma once

#include <functional>
#include <span>
#include <vector>

#include "core/random.hpp"

namespace amore {

/// What the outside does to one object's (mode, count) chain in one step, with the meaning it has in amore_chain.
struct Influence {
  double interrupt = 0;               ///< The probability that the count is ended from outside.
  std::vector<float> log_transition;  ///< [from, to] on any reset of the count; empty for the model's own.
};

/// One object at the last row, as its partners see it.
struct Presence {
  std::span<const double> point;  ///< [variable]; empty if the object takes no step now.
  std::span<const double> modes;  ///< [mode]: filtered probabilities, or 0 and 1 on a sampled path.
};

/// Sets each object's influence for the next step from all objects of the scene. `memory` is the coupling's own: empty
/// at the start of a scene, and copied from the filter to each sampled path. `random` is null while filtering. Called
/// from several threads at once, for different scenes.
using Coupling = std::function<void(std::span<const Presence> objects, std::span<Influence> influences,
                                    std::vector<double>& memory, Random* random)>;

}  // namespace amore
