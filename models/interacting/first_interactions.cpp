#include "models/interacting/first_interactions.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "models/train/perceptron.hpp"

namespace amore::interacting {
namespace {

constexpr std::size_t kHiddenWidth = 32;
constexpr std::size_t kEmbeddingWidth = 8;
constexpr std::size_t kEncoderWidth = 16;
/// How often an object is reached by some edge, at first.
constexpr double kFirstInterrupts = 0.05;
constexpr double kForbiddenLogit = -30;

/// A network for these inputs, which it standardises.
Network reading(const HostArray& inputs, std::size_t hidden, std::size_t outputs, Random& random) {
  std::vector<Moments> moments(inputs.rows.cols());
  for (std::size_t row = 0; row < inputs.rows.rows(); ++row) {
    for (std::size_t f = 0; f < moments.size(); ++f) moments[f].add(inputs.rows(row, f));
  }
  Network network{.layers = random_layers(std::array{moments.size(), hidden, outputs}, random)};
  for (const Moments& feature : moments) {
    network.centre.push_back(feature.mean());
    network.scale.push_back(feature.spread());
  }
  return network;
}

/// A network that reads embeddings as they are.
Network inner(std::size_t inputs, std::size_t outputs, Random& random) {
  return {.centre = std::vector(inputs, 0.0),
          .scale = std::vector(inputs, 1.0),
          .layers = random_layers(std::array{inputs, kEncoderWidth, outputs}, random)};
}

/// random_layers() starts a network's outputs near zero; three such in a row would pass on no signal.
Network amplified(Network network, double gain) {
  for (double& weight : network.layers.back().weight.flat()) weight *= gain;
  return network;
}

}  // namespace

Interactions first_interactions(const Model& model, const SceneWindows& windows, Random& random) {
  constexpr double kFullGain = 50;
  const SceneArrays<HostArray>& arrays = windows.training;
  const std::size_t transitions = model.modes.size() * model.modes.size();
  const auto senders = static_cast<double>(arrays.pair.shape[2]);
  Interactions start{
      .spread = windows.spread,
      .encoder = {.embed = amplified(reading(arrays.step, kEncoderWidth, kEmbeddingWidth, random), kFullGain),
                  .message = amplified(inner(2 * kEmbeddingWidth, kEmbeddingWidth, random), kFullGain / senders),
                  .update = amplified(inner(kEmbeddingWidth, kEmbeddingWidth, random), kFullGain),
                  .evidence = inner(2 * kEmbeddingWidth, 1, random)},
      .prior = reading(arrays.pair, kHiddenWidth, 2, random),
      .handover = reading(arrays.pair, kHiddenWidth, transitions, random),
      .left_alone = model.switching};
  std::ranges::fill(start.prior.layers.back().bias, std::log(kFirstInterrupts / senders));

  Switching& law = start.left_alone;
  if (law.network.layers.empty()) law.network = reading(arrays.point, kEncoderWidth, transitions, random);
  for (std::size_t i = 0; i < transitions; ++i) {
    law.network.layers.back().bias[i] += std::max(kForbiddenLogit, std::exchange(law.logits.flat()[i], 0));
  }
  return start;
}

}  // namespace amore::interacting
