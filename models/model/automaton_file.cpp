// The guards, the resets and their covariances, in a model file.
#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <string_view>

#include "core/names.hpp"
#include "models/model/file_parts.hpp"
#include "models/model/parameters.hpp"

namespace amore {
namespace {

constexpr std::array<std::string_view, 4> kParameterKinds{"coefficient", "weight", "threshold", "reset"};

/// A size for each state, or none at all.
std::vector<double> read_sizes(const JsonView& json, const Model& model) {
  return json.items().empty() ? std::vector<double>() : read_bounded(json, model.states, 0, kLargestNumber);
}

Transition read_transition(const JsonView& json, const Model& model) {
  Transition transition{.from = json["from"].index(model.modes.size()),
                        .to = json["to"].index(model.modes.size()),
                        .sampled = json["sampled"].flag(),
                        .before_sample = json.find("before_sample") && json["before_sample"].flag(),
                        .variance = read_sizes(json["variance"], model),
                        .count = json["count"].index(std::numeric_limits<std::size_t>::max()),
                        .score = json["score"].number(0, 1)};
  for (const JsonView& condition : json["guard"].items()) {
    transition.guard.push_back({read_terms(condition["sum"], model.library), condition["above"].number()});
  }
  const auto states = model.state_names();
  for (const auto& [name, sum] : json["reset"].members()) {
    const auto state = static_cast<std::size_t>(std::ranges::find(states, name) - states.begin());
    if (state == states.size()) sum.fail("not a state; " + suggest(name, states));
    transition.reset.push_back({state, read_terms(sum, model.library)});
  }
  return transition;
}

Json transition_json(const Model& model, const Library& library, std::size_t index) {
  using enum Parameter::Kind;
  const Transition& transition = model.automaton.transitions[index];
  Json json{{"from", transition.from},       {"to", transition.to},      {"guard", Json::array()},
            {"sampled", transition.sampled}, {"reset", Json::object()},  {"variance", transition.variance},
            {"count", transition.count},     {"score", transition.score}};
  if (transition.before_sample) json["before_sample"] = true;
  for (std::size_t c = 0; c < transition.guard.size(); ++c) {
    json["guard"].push_back({{"sum", terms_json(library, transition.guard[c].weights)},
                             {"above", transition.guard[c].threshold},
                             {"standard_error", standard_error(model.automaton, {threshold, index, c})}});
  }
  for (const auto& [state, coefficients] : transition.reset) {
    std::vector<double> errors(coefficients.size());
    for (std::size_t p = 0; p < errors.size(); ++p)
      errors[p] = standard_error(model.automaton, {reset, index, state, p});
    json["reset"][model.state_names()[state]] = terms_json(library, coefficients);
    json["reset_standard_errors"][model.state_names()[state]] = terms_json(library, errors);
  }
  return json;
}

/// It leaves out the parameters that the model lacks, so that a file still opens once a term or a guard is deleted.
Covariance read_covariance(const JsonView& json, Model& model) {
  constexpr std::size_t kAny = std::numeric_limits<std::size_t>::max();
  const std::vector<JsonView> parameters = json["parameters"].items();
  const Matrix root = json["root"].matrix(parameters.size());
  Covariance covariance{.root = Matrix(0, root.cols())};
  for (std::size_t i = 0; i < parameters.size(); ++i) {
    const std::vector<JsonView> parts = parameters[i].items(4);
    const Parameter parameter{static_cast<Parameter::Kind>(parts[0].choice(kParameterKinds)), parts[1].index(kAny),
                              parts[2].index(kAny), model.library.find(parts[3].text()).value_or(kAny)};
    if (parameter.term == kAny || find_parameter(model, parameter) == nullptr) continue;
    covariance.parameters.push_back(parameter);
    covariance.root.append_row(root.row(i));
  }
  return covariance;
}

}  // namespace

Json automaton_json(const Model& model, const Library& library) {
  Json json{{"transitions", Json::array()}, {"extent", model.automaton.extent}};
  for (std::size_t i = 0; i < model.automaton.transitions.size(); ++i) {
    json["transitions"].push_back(transition_json(model, library, i));
  }
  for (const Covariance& covariance : model.automaton.covariances) {
    Json parameters = Json::array();
    for (const auto [kind, owner, row, term] : covariance.parameters) {
      parameters.push_back({kParameterKinds[static_cast<std::size_t>(kind)], owner, row, library.terms()[term].name});
    }
    json["covariances"].push_back({{"parameters", parameters}, {"root", to_json(covariance.root)}});
  }
  return json;
}

void read_automaton(const JsonView& json, Model& model) {
  model.automaton.extent = read_sizes(json["extent"], model);
  for (const JsonView& transition : json["transitions"].items()) {
    model.automaton.transitions.push_back(read_transition(transition, model));
  }
  if (const auto covariances = json.find("covariances")) {
    for (const JsonView& item : covariances->items())
      model.automaton.covariances.push_back(read_covariance(item, model));
  }
}

}  // namespace amore
