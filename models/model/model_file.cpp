#include "models/model/model_file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <limits>
#include <nlohmann/json.hpp>

#include "amore/kernels.h"
#include "core/error.hpp"
#include "models/model/automaton_json.hpp"
#include "models/model/equation_text.hpp"
#include "models/model/interactions_json.hpp"
#include "models/model/model_json.hpp"

namespace amore {
namespace {

/// Rises only when an older program would misread a file. Keys that it can ignore are added without a new format.
constexpr std::uint64_t kFormat = 1;
constexpr std::array<std::string_view, 2> kSchemes{"flow", "euler"};
constexpr double kUnbounded = std::numeric_limits<double>::infinity();
constexpr double kSmallest = std::numeric_limits<double>::denorm_min();

std::vector<double> read_bounded(const JsonView& json, std::size_t size, double low, double high = kUnbounded) {
  std::vector<double> values;
  for (const JsonView& item : json.items(size)) values.push_back(item.number(low, high));
  return values;
}

/// [state, term] by the names of both.
Json table_json(const Model& model, const Matrix& table) {
  Json json = Json::object();
  for (std::size_t m = 0; m < model.states; ++m) json[model.state_names()[m]] = terms_json(model.library, table.row(m));
  return json;
}

std::vector<double> read_values(const JsonView& json, const Library& library, double (JsonView::*read_value)() const) {
  std::vector<double> values(library.size());
  for (const auto& [name, value] : json.members()) {
    const std::optional<std::size_t> term = library.find(name);
    if (!term) value.fail("the model's library has no such term");
    values[*term] = (value.*read_value)();
  }
  return values;
}

Matrix read_table(const JsonView& json, const Model& model, double (JsonView::*read_value)() const) {
  if (json.members().size() != model.states) json.fail(fmt::format("expected {} states", model.states));
  Matrix table(model.states, model.library.size());
  for (std::size_t m = 0; m < model.states; ++m) {
    std::ranges::copy(read_values(json[model.state_names()[m]], model.library, read_value), table.row(m).begin());
  }
  return table;
}

Json mode_json(const Model& model, std::size_t k) {
  const Mode& mode = model.modes[k];
  Json readable = Json::array();
  for (std::size_t m = 0; m < model.states; ++m) readable.push_back(equation_text(model, k, m));
  Json json = {{"readable", readable},
               {"equations", table_json(model, mode.coefficients)},
               {"standard_errors", table_json(model, mode.standard_error)},
               {"inclusion", table_json(model, mode.inclusion)},
               {"share", mode.share},
               {"duration", mode.duration},
               {"process_variance", mode.process_variance},
               {"first_mean", mode.first_mean},
               {"first_variance", mode.first_variance}};
  if (!mode.persistence.empty()) json["persistence"] = mode.persistence;
  if (mode.substeps < most_substeps(model)) json["substeps"] = mode.substeps;
  return json;
}

Mode read_mode(const JsonView& json, const Model& model, const JsonView& integrator) {
  const auto persistence = json.find("persistence");
  return {.coefficients = read_table(json["equations"], model, &JsonView::number),
          .standard_error = read_table(json["standard_errors"], model, &JsonView::any_number),
          .inclusion = read_table(json["inclusion"], model, &JsonView::any_number),
          .process_variance = read_bounded(json["process_variance"], model.states, 0),
          .persistence =
              persistence ? read_bounded(*persistence, model.states, 0, kMostPersistence) : std::vector<double>(),
          .first_mean = json["first_mean"].numbers(model.states),
          .first_variance = read_bounded(json["first_variance"], model.states, 0),
          .share = json["share"].number(),
          .duration = json["duration"].any_number(),
          .substeps = static_cast<int>(json.find("substeps").value_or(integrator["substeps"]).whole(1, 1 << 16))};
}

Library read_library(const JsonView& json) {
  std::vector<std::string> variables = json["states"].texts();
  for (std::string& input : json["inputs"].texts()) variables.push_back(std::move(input));
  const JsonView library = json["library"];
  LibrarySettings settings{.degree = static_cast<int>(library["degree"].whole(0, 1000)),
                           .functions = library["functions"].texts(),
                           .terms = library["terms"].texts()};
  try {
    return {std::move(variables), std::move(settings)};
  } catch (const InputError& error) {
    library.fail(error.what());
  }
}

Model read_model(const JsonView& json) {
  Model model{.library = read_library(json), .states = json["states"].items().size()};
  if (model.states == 0) json["states"].expected("at least one state");
  model.velocities = json["velocities"].whole(0, model.states / 2);

  const std::vector<JsonView> modes = json["modes"].items();
  if (modes.empty() || modes.size() > AMORE_MAX_MODES) {
    json["modes"].expected(fmt::format("1 to {} modes", AMORE_MAX_MODES));
  }
  const JsonView integrator = json["integrator"];
  for (const JsonView& mode : modes) model.modes.push_back(read_mode(mode, model, integrator));

  model.integrator = {.scheme = static_cast<Integrator::Scheme>(integrator["scheme"].choice(kSchemes)),
                      .hold_inputs = integrator["hold_inputs"].flag()};
  const JsonView noise = json["noise"];
  model.measurement_variance = read_bounded(noise["measurement_variance"], model.states, kSmallest);
  if (const auto typical = noise.find("typical")) model.typical_noise = read_bounded(*typical, model.states, 0);
  model.degrees_of_freedom = noise["degrees_of_freedom"].number(0, kUnbounded);
  model.noisy = noise["noisy"].flag();
  model.time_step = json["time_step"].number(kSmallest, kUnbounded);
  model.switching = read_switching(json["switching"], model);
  if (const auto automaton = json.find("automaton")) model.automaton = read_automaton(*automaton, model);
  if (const auto interactions = json.find("interactions")) model.interactions = read_interactions(*interactions, model);
  return model;
}

}  // namespace

Json terms_json(const Library& library, std::span<const double> values) {
  Json json = Json::object();
  for (std::size_t p = 0; p < values.size(); ++p) {
    if (values[p] != 0) json[library.terms()[p].name] = values[p];
  }
  return json;
}

std::vector<double> read_terms(const JsonView& json, const Library& library) {
  return read_values(json, library, &JsonView::number);
}

Json to_json(const Network& network) {
  Json layers = Json::array();
  for (const Network::Layer& layer : network.layers) {
    layers.push_back({{"weight", to_json(layer.weight)}, {"bias", layer.bias}});
  }
  return {{"centre", network.centre}, {"scale", network.scale}, {"layers", layers}};
}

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

Json to_json(const Switching& switching) {
  return {{"initial", switching.initial},
          {"stay", to_json(switching.stay)},
          {"logits", to_json(switching.logits)},
          {"network", to_json(switching.network)}};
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
    for (const JsonView& item : row.items(modes)) *logit++ = item.value() == "-inf" ? -kUnbounded : item.number();
  }
  return switching;
}

std::string model_text(const Model& model) {
  const LibrarySettings& library = model.library.settings();
  Json modes = Json::array();
  for (std::size_t k = 0; k < model.modes.size(); ++k) modes.push_back(mode_json(model, k));
  Json json{
      {"format", kFormat},
      {"states", std::vector(model.state_names().begin(), model.state_names().end())},
      {"inputs", std::vector(model.input_names().begin(), model.input_names().end())},
      {"velocities", model.velocities},
      {"library", {{"degree", library.degree}, {"functions", library.functions}, {"terms", library.terms}}},
      {"modes", modes},
      {"integrator",
       {{"scheme", kSchemes[static_cast<std::size_t>(model.integrator.scheme)]},
        {"substeps", most_substeps(model)},
        {"hold_inputs", model.integrator.hold_inputs}}},
      {"noise",
       {{"measurement_variance", model.measurement_variance},
        {"degrees_of_freedom", model.degrees_of_freedom},
        {"noisy", model.noisy}}},
      {"time_step", model.time_step},
  };
  if (!model.typical_noise.empty()) json["noise"]["typical"] = model.typical_noise;
  json["switching"] = to_json(model.switching);
  json["automaton"] = to_json(model.automaton, model);
  if (model.interactions) json["interactions"] = to_json(*model.interactions);
  return json_text(json);
}

Model parse_model(std::string_view text, const std::string& source) {
  try {
    const JsonView json = JsonView::parse(text, source);
    const std::uint64_t format = json["format"].whole(1, std::numeric_limits<std::uint32_t>::max());
    if (format <= kFormat) return read_model(json);
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}. The file is damaged, or is not a model written by AMORE", error.what()));
  }
  throw InputError(
      fmt::format("{}: the model is of a newer format than {}, the last that this version of AMORE reads. "
                  "Upgrade AMORE to use it",
                  source, kFormat));
}

}  // namespace amore
