#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/matrix.hpp"

namespace amore {

/// A trained multilayer perceptron, in the data's units.
struct Network {
  struct Layer {
    Matrix weight;  ///< [input, output]
    std::vector<double> bias;
  };
  std::vector<double> centre;
  std::vector<double> scale;
  std::vector<Layer> layers;  ///< With a rectifier between each two.
};

/// What enters the first layer: (x - centre) / scale, and 0 for an empty cell. It is held within +-100, so that a wild
/// row, far beyond anything the network was trained on, keeps exponentials finite.
double standardise(double x, double centre, double scale);

/// `outputs` [N, output] from `inputs` [N, input]. Safe from many threads, and free of allocation after a thread's
/// first call.
void evaluate(const Network& network, std::span<const double> inputs, std::span<double> outputs);

/// The law of the hidden (mode, count) chain.
struct Switching {
  Matrix stay;                  ///< [mode, count]: the probability that the count goes on; the last is the tail.
  std::vector<double> initial;  ///< [mode]. A series may start at any count.
  Matrix logits;                ///< [from, to]: the next mode on a reset is softmax(logits + network(previous row)).
  Network network;              ///< Gives [from * modes + to]; without layers it adds nothing.
};

/// Geometric durations, with every mode as likely as any other after a reset.
Switching memoryless_switching(std::size_t modes, double stay);

/// The law among the listed modes, in that order.
Switching keep_modes(const Switching& switching, std::span<const std::size_t> order);

/// log p(to | from, previous row) on a reset: `out` [N, from, to] from `previous` [N, variable].
void log_transitions(const Switching& switching, std::span<const double> previous, std::span<float> out);

}  // namespace amore
