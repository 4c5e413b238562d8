#include "models/train/switching.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "autodiff/operations.hpp"

namespace amore {
namespace {

/// Neither going on nor stopping ever has less probability than this, which a float can still tell from 1.
constexpr float kLeastChance = 1e-6F;
/// One count has far less evidence than its mode, so it moves more slowly and is held closer to its start.
constexpr float kCountUnit = 0.5F;
constexpr float kCountDecay = 8;

}  // namespace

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

Durations::Durations(autodiff::Parameters& parameters, const Matrix& start, const autodiff::Treatment& treatment,
                     std::size_t shortest) {
  std::vector<float> learned(start.cols());
  for (std::size_t c = 0; c < start.cols(); ++c) learned[c] = c + 1 >= shortest ? 1 : 0;
  std::vector<float> log_odds;
  for (std::size_t k = 0; k < start.rows(); ++k) {
    for (const double stay : start.row(k)) {
      const double hazard = std::clamp<double>(1 - stay, kLeastChance, 1 - kLeastChance);
      log_odds.push_back(static_cast<float>(std::log(hazard / (1 - hazard))));
    }
  }
  const auto modes = static_cast<std::int64_t>(start.rows());
  const auto counts = static_cast<std::int64_t>(start.cols());
  start_ = {parameters.device(), {modes, counts}, log_odds};
  learned_ = {parameters.device(), {counts}, learned};
  by_mode_ = parameters.add({modes, 1}, std::vector(start.rows(), 0.0F), treatment);
  by_count_ = parameters.add({modes, counts}, std::vector(log_odds.size(), 0.0F),
                             {.unit = kCountUnit * treatment.unit, .decay = kCountDecay * treatment.decay});
}

autodiff::Var Durations::stay(autodiff::Tape& tape) const {
  const autodiff::Var log_odds = add(tape, add(tape, start_, by_count_), by_mode_);
  const autodiff::Var hazard = multiply(tape, sigmoid(tape, log_odds), learned_);
  return affine(tape, hazard, -(1 - 2 * kLeastChance), 1 - kLeastChance);
}

Matrix Durations::stay() const {
  autodiff::Tape tape(*start_.tensor().device);
  const autodiff::Var trained = stay(tape);
  Matrix result(trained.shape[0], trained.shape[1]);
  std::ranges::copy(trained.download(), result.flat().begin());
  return result;
}

}  // namespace amore
