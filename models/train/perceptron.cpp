#include "models/train/perceptron.hpp"

#include <algorithm>
#include <cmath>

#include "autodiff/operations.hpp"

namespace amore {

std::vector<Network::Layer> random_layers(std::span<const std::size_t> widths, Random& random) {
  std::vector<Network::Layer> layers;
  for (std::size_t l = 1; l < widths.size(); ++l) {
    const bool last = l + 1 == widths.size();
    const double spread = (last ? 0.01 : 1) * std::sqrt(2 / static_cast<double>(widths[l - 1]));
    Network::Layer layer{.weight = Matrix(widths[l - 1], widths[l]), .bias = std::vector(widths[l], 0.0)};
    for (double& weight : layer.weight.flat()) weight = spread * random.normal();
    // With few inputs, biases of zero would put every kink through the centre of the data.
    for (double& bias : layer.bias) bias = last ? 0 : random.uniform(-1, 1);
    layers.push_back(std::move(layer));
  }
  return layers;
}

Perceptron::Perceptron(autodiff::Parameters& parameters, std::span<const Network::Layer> start,
                       const autodiff::Treatment& treatment) {
  for (const Network::Layer& layer : start) {
    const auto inputs = static_cast<std::int64_t>(layer.weight.rows());
    const auto outputs = static_cast<std::int64_t>(layer.weight.cols());
    const std::vector<float> weight(layer.weight.flat().begin(), layer.weight.flat().end());
    const std::vector<float> bias(layer.bias.begin(), layer.bias.end());
    layers_.push_back(
        {parameters.add({inputs, outputs}, weight, treatment), parameters.add({outputs}, bias, treatment)});
  }
}

autodiff::Var Perceptron::operator()(autodiff::Tape& tape, autodiff::Var x) const {
  using autodiff::Activation;
  for (const Layer& layer : layers_) {
    x = dense(tape, x, layer.weight, layer.bias, &layer == &layers_.back() ? Activation::none : Activation::rectifier);
  }
  return x;
}

std::vector<Network::Layer> Perceptron::layers() const {
  std::vector<Network::Layer> layers;
  for (const Layer& layer : layers_) {
    const std::vector<float> weight = layer.weight.values();
    const std::vector<float> bias = layer.bias.values();
    layers.push_back({.weight = Matrix(weight.size() / bias.size(), bias.size()), .bias = {bias.begin(), bias.end()}});
    std::ranges::copy(weight, layers.back().weight.flat().begin());
  }
  return layers;
}

}  // namespace amore
