#pragma once

#include <cstddef>
#include <vector>

#include "models/model/switching.hpp"

namespace amore {

/// What AMORE-MIO adds to the shared modes: who makes whom switch. At each step an edge from a sender to a receiver
/// is either absent or active, and an active one ends the receiver's count. scene.hpp lays out the inputs.
struct Interactions {
  /// q(edge | rows): two rounds of message passing, whose result is added to the prior's log-odds.
  struct Encoder {
    Network embed;     ///< An object's step to its first embedding.
    Network message;   ///< Two objects' first embeddings to a message.
    Network update;    ///< The sum of an object's messages to its second embedding.
    Network evidence;  ///< Two objects' second embeddings to log-odds.
  };
  std::vector<double> spread;  ///< [state]: the units in which the distance between two objects is measured.
  Encoder encoder;
  Network prior;         ///< A pair's past to the log-odds of an edge: after a step without one, and after one with.
  Network handover;      ///< A pair's past to the logits [from * modes + to] of the receiver's mode under an edge.
  Switching left_alone;  ///< The law of an object that no edge reaches. Model::switching is that of one seen by itself.
};

/// The inputs of the networks that read a pair's past, and an object's step.
constexpr std::size_t pair_width(std::size_t states, std::size_t modes) { return 3 * states + 2 * modes + 4; }
constexpr std::size_t step_width(std::size_t states, std::size_t modes) { return 2 * states + 2 * modes; }

}  // namespace amore
