#include "models/model/model_file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <limits>
#include <nlohmann/json.hpp>

#include "amore/kernels.h"
#include "core/error.hpp"
#include "core/json.hpp"
#include "core/names.hpp"
#include "core/statistics.hpp"
#include "models/model/file_parts.hpp"
#include "models/model/parameters.hpp"
#include "models/model/text.hpp"

namespace amore {
namespace {

/// Rises only when an older program would misread a file. Keys that it can ignore are added without a new format.
constexpr std::uint64_t kFormat = 2;
constexpr std::array<std::string_view, 2> kSchemes{"flow", "euler"};
constexpr std::array<std::pair<const char*, Matrix Mode::*>, 3> kTables{
    {{"equations", &Mode::coefficients}, {"standard_errors", &Mode::standard_error}, {"inclusion", &Mode::inclusion}}};
constexpr double kSmallest = std::numeric_limits<double>::denorm_min();

/// A mode's three tables for `count` equations from `first` on, by the names of their states and terms.
Json equations_json(const Model& model, const Mode& mode, std::size_t first, std::size_t count) {
  Json json = Json::object();
  for (const auto& [key, table] : kTables) {
    for (std::size_t m = 0; m < count; ++m) {
      json[key][model.state_names()[m]] = terms_json(model.library, (mode.*table).row(first + m));
    }
  }
  return json;
}

void read_equations(const JsonView& json, const Model& model, std::size_t count, Mode& mode) {
  for (const auto& [key, table] : kTables) {
    if (json[key].members().size() != count) json[key].fail(fmt::format("expected {} states", count));
    for (std::size_t m = 0; m < count; ++m) {
      (mode.*table)
          .append_row(read_terms(json[key][model.state_names()[m]], model.library, table == &Mode::coefficients));
    }
  }
}

Json mode_json(const Model& model, std::size_t k) {
  const Mode& mode = model.modes[k];
  Json json;
  for (std::size_t e = 0; e < model.equations(); ++e) json["readable"].push_back(equation_text(model, k, e));
  json.update(equations_json(model, mode, 0, model.states));
  if (model.has_feedthrough()) json["feedthrough"] = equations_json(model, mode, model.states, model.recorded());
  json.update({{"share", mode.share},
               {"duration", mode.duration},
               {"process_variance", mode.process_variance},
               {"first_mean", mode.first_mean},
               {"first_variance", mode.first_variance}});
  if (!mode.persistence.empty()) json["persistence"] = mode.persistence;
  if (mode.substeps < most_substeps(model)) json["substeps"] = mode.substeps;
  if (mode.implicit) json["implicit"] = true;
  return json;
}

Mode read_mode(const JsonView& json, const Model& model, const JsonView& integrator) {
  const auto persistence = json.find("persistence");
  const Matrix none(0, model.library.size());
  Mode mode{.coefficients = none,
            .standard_error = none,
            .inclusion = none,
            .process_variance = read_bounded(json["process_variance"], model.states, 0),
            .persistence =
                persistence ? read_bounded(*persistence, model.states, 0, kMostPersistence) : std::vector<double>(),
            .first_mean = json["first_mean"].numbers(model.states),
            .first_variance = read_bounded(json["first_variance"], model.states, 0),
            .share = json["share"].number(),
            .duration = json["duration"].any_number(),
            .substeps = static_cast<int>(json.find("substeps").value_or(integrator["substeps"]).whole(1, 1 << 16))};
  if (const auto implicit = json.find("implicit")) mode.implicit = implicit->flag();
  read_equations(json, model, model.states, mode);
  if (const auto added = json.find("feedthrough")) read_equations(*added, model, model.recorded(), mode);
  if (!model.modes.empty() && mode.coefficients.rows() != model.equations()) {
    json.fail("expected feedthrough in every mode or in none");
  }
  return mode;
}

/// Format 1 knows latent states only as the velocities of all the columns, and one rule for all inputs.
bool fits_format_1(const Model& model) {
  bool fits = std::ranges::none_of(model.wraps, [](const Wrap& wrap) { return wrap.period > 0; }) &&
              !model.is_delayed() && std::ranges::none_of(model.modes, &Mode::implicit) && !model.timed() &&
              !model.has_feedthrough() && (model.latent == 0 || model.latent == model.recorded());
  for (std::size_t m = 0; fits && m < model.latent; ++m) {
    fits = model.state_names()[model.recorded() + m] == model.state_names()[m] + "_dot" &&
           is_rate_of(model, model.recorded() + m, m);
  }
  for (std::size_t u = 0; u < model.input_names().size(); ++u) {
    fits = fits && model.integrator.of(u) == model.integrator.of(0) && model.integrator.of(u) != Between::smooth;
  }
  return fits;
}

void add_format_2(const Model& model, Json& json) {
  json["format"] = 2;
  json["velocities"] = 0;
  json["latent"] = model.latent;
  Json& between = json["integrator"]["between_samples"] = Json::object();
  for (std::size_t u = 0; u < model.measured_inputs().size(); ++u) {
    const std::string& input = model.input_names()[u];
    between[input] = kBetweenNames[static_cast<std::size_t>(model.integrator.of(u))];
    if (model.delay(u) == 0) continue;
    json["delays"][input] = model.delay(u);
    json["delay_standard_errors"][input] = model.delays[u].standard_error;
  }
  if (model.timed()) json["time"] = model.input_names().back();
  for (std::size_t m = 0; m < model.wraps.size(); ++m) {
    const Wrap& wrap = model.wraps[m];
    if (wrap.period > 0) json["angles"][model.state_names()[m]] = {{"low", wrap.low}, {"period", wrap.period}};
  }
}

Integrator read_integrator(const JsonView& json, const Model& model, std::uint64_t format) {
  const std::span<const std::string> inputs = model.measured_inputs();
  Integrator integrator{.scheme = static_cast<Integrator::Scheme>(json["scheme"].choice(kSchemes))};
  if (format == 1) {
    integrator.between.assign(inputs.size(), json["hold_inputs"].flag() ? Between::hold : Between::linear);
    return integrator;
  }
  const JsonView each = json["between_samples"];
  for (const auto& [name, rule] : each.members()) {
    if (std::ranges::count(inputs, name) == 0) rule.fail("not an input");
  }
  for (const std::string& input : inputs) {
    integrator.between.push_back(static_cast<Between>(each[input].choice(kBetweenNames)));
  }
  if (model.timed()) integrator.between.push_back(Between::linear);
  return integrator;
}

std::vector<Wrap> read_angles(const JsonView& json, const Model& model) {
  std::vector<Wrap> wraps(model.recorded());
  for (const auto& [name, angle] : json.members()) {
    const auto m = static_cast<std::size_t>(std::ranges::find(model.state_names(), name) - model.state_names().begin());
    if (m >= wraps.size()) angle.fail("not a recorded state");
    wraps[m] = {angle["low"].number(), angle["period"].number(kSmallest, kLargestNumber)};
  }
  return wraps;
}

std::vector<Delay> read_delays(const JsonView& json, const Model& model) {
  const std::span<const std::string> inputs = model.measured_inputs();
  std::vector<Delay> delays(inputs.size());
  for (const auto& [name, delay] : json["delays"].members()) {
    const auto u = static_cast<std::size_t>(std::ranges::find(inputs, name) - inputs.begin());
    if (u == inputs.size()) delay.fail("not an input");
    delays[u] = {delay.number(0, kLargestNumber), json["delay_standard_errors"][name].any_number()};
  }
  return delays;
}

/// `terms` holds each constant as a number, which is all that it takes to run the model. `formulas` names them.
Json library_json(const Library& library) {
  const LibrarySettings& settings = library.settings();
  Json json{{"degree", settings.degree}, {"functions", settings.functions}, {"terms", settings.terms}};
  if (settings.constants.empty()) return json;
  json["formulas"] = settings.terms;
  for (Json& term : json["terms"]) term = library.terms()[library.find(term.get<std::string>()).value_or(0)].name;
  for (const Constant& constant : settings.constants) {
    Json& entry = json["constants"][constant.name];
    entry = {{"value", constant.value}, {"standard_error", constant.standard_error}};
    if (std::isfinite(constant.min)) entry["min"] = constant.min;
    if (std::isfinite(constant.max)) entry["max"] = constant.max;
  }
  return json;
}

Library read_library(const JsonView& json) {
  std::vector<std::string> variables = json["states"].texts();
  for (std::string& input : json["inputs"].texts()) variables.push_back(std::move(input));
  const JsonView library = json["library"];
  LibrarySettings settings{.degree = static_cast<int>(library["degree"].whole(0, 1000)),
                           .functions = library["functions"].texts(),
                           .terms = library.find("formulas").value_or(library["terms"]).texts(),
                           .timed = json.find("time").has_value()};
  if (settings.timed) variables.push_back(json["time"].text());
  if (const auto constants = library.find("constants")) {
    for (const auto& [name, entry] : constants->members()) {
      Constant constant{.name = name, .value = entry["value"].number()};
      constant.standard_error = entry["standard_error"].any_number();
      if (const auto min = entry.find("min")) constant.min = min->number();
      if (const auto max = entry.find("max")) constant.max = max->number();
      settings.constants.push_back(std::move(constant));
    }
  }
  try {
    return {std::move(variables), std::move(settings)};
  } catch (const InputError& error) {
    library.fail(error.what());
  }
}

Json verdict_json(const Verdict& verdict) {
  return {{"trusted", verdict.trusted()},
          {"reasons", verdict.reasons},
          {"log_density", verdict.log_density},
          {"units", verdict.units}};
}

Verdict read_verdict(const JsonView& json, const Model& model) {
  Verdict verdict{json["reasons"].texts(), json["log_density"].any_number(), json["units"].texts()};
  if (json["trusted"].flag() != verdict.trusted())
    json["trusted"].fail("expected true if and only if there is no reason");
  if (!verdict.units.empty()) json["units"].items(model.recorded() + model.input_names().size() + 1);
  return verdict;
}

/// The library and the modes come first, since the other parts are read against them.
Model read_model(const JsonView& json, std::uint64_t format) {
  Model model{.library = read_library(json), .states = json["states"].items().size()};
  if (model.states == 0) json["states"].expected("at least one state");
  model.latent =
      format == 1 ? json["velocities"].whole(0, model.states / 2) : json["latent"].whole(0, model.states - 1);
  if (model.latent > 0 && model.library.settings().degree == 0) {
    json["library"]["degree"].expected("at least 1 in a model with latent states");
  }
  if (const auto angles = json.find("angles")) model.wraps = read_angles(*angles, model);
  if (json.find("delays")) model.delays = read_delays(json, model);

  const std::vector<JsonView> modes = json["modes"].items();
  if (modes.empty() || modes.size() > AMORE_MAX_MODES) {
    json["modes"].expected(fmt::format("1 to {} modes", AMORE_MAX_MODES));
  }
  const JsonView integrator = json["integrator"];
  for (const JsonView& mode : modes) model.modes.push_back(read_mode(mode, model, integrator));

  model.integrator = read_integrator(integrator, model, format);
  const JsonView noise = json["noise"];
  model.measurement_variance = read_bounded(noise["measurement_variance"], model.states, kSmallest);
  if (const auto typical = noise.find("typical")) model.typical_noise = read_bounded(*typical, model.states, 0);
  if (const auto reading = noise.find("reading")) model.typical_reading = read_bounded(*reading, model.states, 0);
  model.degrees_of_freedom = noise["degrees_of_freedom"].number(0, kInfinity);
  model.noisy = noise["noisy"].flag();
  model.time_step = json["time_step"].number(kSmallest, kInfinity);
  model.switching = read_switching(json["switching"], model);
  if (const auto automaton = json.find("automaton")) read_automaton(*automaton, model);
  if (const auto interactions = json.find("interactions")) model.interactions = read_interactions(*interactions, model);
  if (const auto verdict = json.find("verdict")) model.verdict = read_verdict(*verdict, model);
  return model;
}

}  // namespace

std::string model_text(const Model& model) {
  // A file has one library, for the equations and the guards alike.
  const Library all_terms = guard_library(model);
  Json modes = Json::array();
  for (std::size_t k = 0; k < model.modes.size(); ++k) modes.push_back(mode_json(model, k));
  Json json{
      {"format", 1},
      {"states", std::vector(model.state_names().begin(), model.state_names().end())},
      {"inputs", std::vector(model.measured_inputs().begin(), model.measured_inputs().end())},
      {"velocities", model.latent},
      {"library", library_json(all_terms)},
      {"modes", modes},
      {"integrator",
       {{"scheme", kSchemes[static_cast<std::size_t>(model.integrator.scheme)]},
        {"substeps", most_substeps(model)},
        {"hold_inputs", model.integrator.of(0) == Between::hold}}},
      {"noise",
       {{"measurement_variance", model.measurement_variance},
        {"degrees_of_freedom", model.degrees_of_freedom},
        {"noisy", model.noisy}}},
      {"time_step", model.time_step},
  };
  if (!model.typical_noise.empty()) json["noise"]["typical"] = model.typical_noise;
  if (!model.typical_reading.empty()) json["noise"]["reading"] = model.typical_reading;
  if (!fits_format_1(model)) add_format_2(model, json);
  if (model.verdict) json["verdict"] = verdict_json(*model.verdict);
  json["switching"] = switching_json(model.switching);
  json["automaton"] = automaton_json(model, all_terms);
  if (model.interactions) json["interactions"] = interactions_json(*model.interactions);
  return json_text(json);
}

Model parse_model(std::string_view text, const std::string& source) {
  try {
    const JsonView json = JsonView::parse(text, source);
    const std::uint64_t format = json["format"].whole(1, std::numeric_limits<std::uint32_t>::max());
    if (format <= kFormat) return read_model(json, format);
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}. The file is damaged, or is not a model written by AMORE", error.what()));
  }
  throw InputError(
      fmt::format("{}: the model is of a newer format than {}, the last that this version of AMORE reads. "
                  "Upgrade AMORE to use it",
                  source, kFormat));
}

}  // namespace amore
