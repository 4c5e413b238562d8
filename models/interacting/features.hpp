// What AMORE-MIO's networks read. Saved models depend on these layouts.
#pragma once

#include <cstddef>
#include <span>

#include "models/interacting/scene.hpp"

namespace amore::interacting {

/// What was known of one object before a step.
struct Past {
  std::span<const double> point;    ///< [variable], at the start of the step
  std::span<const double> earlier;  ///< [variable], a row before that, or the same at the first row
  std::span<const double> modes;    ///< [mode], filtered
};

/// That of an object which moves in this frame.
Past past_of(const Scene& scene, std::size_t frame, std::size_t object);

/// For the prior and the handover: the receiver's states, the sender's offset from them and its change over the last
/// step, the log of their distance now and a row earlier, and both objects' modes. A distance is given in the states'
/// own units, which suits positions, and in units of each state's `spread`, which suits states of different kinds.
void pair_features(std::span<const double> spread, const Past& sender, const Past& receiver, std::span<double> out);

/// For the encoder, which may see the step that ends at `row`: its end, its motion, and the modes on both sides.
void step_features(const Scene& scene, std::size_t row, std::span<double> out);

}  // namespace amore::interacting
