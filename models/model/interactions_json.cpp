#include "models/model/interactions_json.hpp"

#include <limits>
#include <nlohmann/json.hpp>

#include "models/model/model_json.hpp"

namespace amore {
namespace {

Network read_edge_network(const JsonView& json, std::size_t inputs, std::size_t outputs) {
  Network network = read_network(json, inputs, outputs);
  if (network.layers.empty()) json.expected("a network with at least one layer");
  return network;
}

}  // namespace

Json to_json(const Interactions& interactions) {
  const Interactions::Encoder& encoder = interactions.encoder;
  return {{"spread", interactions.spread},
          {"encoder",
           {{"embed", to_json(encoder.embed)},
            {"message", to_json(encoder.message)},
            {"update", to_json(encoder.update)},
            {"evidence", to_json(encoder.evidence)}}},
          {"prior", to_json(interactions.prior)},
          {"handover", to_json(interactions.handover)},
          {"left_alone", to_json(interactions.left_alone)}};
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
  for (const JsonView& item : json["spread"].items(model.states)) {
    interactions.spread.push_back(item.number(std::numeric_limits<double>::min(), std::numeric_limits<double>::max()));
  }
  return interactions;
}

}  // namespace amore
