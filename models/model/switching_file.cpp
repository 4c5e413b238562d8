// The switching law and the interactions between objects, with their networks, in a model file.
#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "amore/kernels.h"
#include "models/model/file_parts.hpp"

namespace amore {
namespace {

Json network_json(const Network& network) {
  Json layers = Json::array();
  for (const Network::Layer& layer : network.layers) {
    layers.push_back({{"weight", to_json(layer.weight)}, {"bias", layer.bias}});
  }
  return {{"centre", network.centre}, {"scale", network.scale}, {"layers", layers}};
}

/// A network that has layers must map `inputs` values to `outputs`.
Network read_network(const JsonView& json, std::size_t inputs, std::size_t outputs) {
  Network network{.centre = json["centre"].numbers(), .scale = json["scale"].numbers()};
  std::size_t width = inputs;
  for (const JsonView& layer : json["layers"].items()) {
    Matrix weight = layer["weight"].matrix(width);
    width = weight.cols();
    network.layers.push_back({std::move(weight), layer["bias"].numbers(width)});
  }
  if (network.layers.empty()) return network;
  if (network.centre.size() != inputs || network.scale.size() != inputs || width != outputs ||
      std::ranges::count(network.scale, 0.0) > 0) {
    json.fail(fmt::format("expected a network from {} scaled inputs to {} outputs", inputs, outputs));
  }
  return network;
}

Network read_edge_network(const JsonView& json, std::size_t inputs, std::size_t outputs) {
  Network network = read_network(json, inputs, outputs);
  if (network.layers.empty()) json.expected("a network with at least one layer");
  return network;
}

}  // namespace

Json switching_json(const Switching& switching) {
  return {{"initial", switching.initial},
          {"stay", to_json(switching.stay)},
          {"logits", to_json(switching.logits)},
          {"network", network_json(switching.network)}};
}

Switching read_switching(const JsonView& json, const Model& model) {
  const std::size_t modes = model.modes.size();
  Switching switching{
      .stay = json["stay"].matrix(modes),
      .initial = read_bounded(json["initial"], modes, 0),
      .logits = Matrix(modes, modes),
      .network = read_network(json["network"], model.library.variables().size(), modes * modes),
  };
  const bool probabilities = std::ranges::all_of(switching.stay.flat(), [](double p) { return p >= 0 && p <= 1; });
  if (!probabilities || switching.stay.empty() || switching.stay.cols() > AMORE_MAX_COUNTS) {
    json["stay"].fail(fmt::format("expected 1 to {} probabilities for each mode", AMORE_MAX_COUNTS));
  }
  // A forbidden transition is -inf.
  auto logit = switching.logits.flat().begin();
  for (const JsonView& row : json["logits"].items(modes)) {
    for (const JsonView& item : row.items(modes)) *logit++ = item.value() == "-inf" ? -kInfinity : item.number();
  }
  return switching;
}

Json interactions_json(const Interactions& interactions) {
  const Interactions::Encoder& encoder = interactions.encoder;
  return {{"spread", interactions.spread},
          {"encoder",
           {{"embed", network_json(encoder.embed)},
            {"message", network_json(encoder.message)},
            {"update", network_json(encoder.update)},
            {"evidence", network_json(encoder.evidence)}}},
          {"prior", network_json(interactions.prior)},
          {"handover", network_json(interactions.handover)},
          {"left_alone", switching_json(interactions.left_alone)}};
}

Interactions read_interactions(const JsonView& json, const Model& model) {
  const std::size_t modes = model.modes.size();
  const std::size_t pair = pair_width(model.states, modes);
  const std::size_t step = step_width(model.states, modes);
  const JsonView encoder = json["encoder"];
  const std::size_t width = encoder["update"]["centre"].items().size();
  if (width == 0) encoder["update"].expected("a network with at least one input");
  Interactions interactions{.encoder = {.embed = read_edge_network(encoder["embed"], step, width),
                                        .message = read_edge_network(encoder["message"], 2 * width, width),
                                        .update = read_edge_network(encoder["update"], width, width),
                                        .evidence = read_edge_network(encoder["evidence"], 2 * width, 1)},
                            .prior = read_edge_network(json["prior"], pair, 2),
                            .handover = read_edge_network(json["handover"], pair, modes * modes),
                            .left_alone = read_switching(json["left_alone"], model)};
  interactions.spread = read_bounded(json["spread"], model.states, std::numeric_limits<double>::min(), kLargestNumber);
  return interactions;
}

}  // namespace amore
