#include "models/model/automaton_json.hpp"

#include <algorithm>
#include <limits>
#include <nlohmann/json.hpp>

#include "core/names.hpp"
#include "models/model/model_json.hpp"

namespace amore {
namespace {

/// A size for each state, or none at all.
std::vector<double> read_sizes(const JsonView& json, const Model& model) {
  std::vector<double> sizes;
  if (json.items().empty()) return sizes;
  for (const JsonView& item : json.items(model.states))
    sizes.push_back(item.number(0, std::numeric_limits<double>::max()));
  return sizes;
}

Transition read_transition(const JsonView& json, const Model& model) {
  Transition transition{.from = json["from"].index(model.modes.size()),
                        .to = json["to"].index(model.modes.size()),
                        .sampled = json["sampled"].flag(),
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

}  // namespace

Json to_json(const Automaton& automaton, const Model& model) {
  Json transitions = Json::array();
  for (const Transition& transition : automaton.transitions) {
    Json guard = Json::array();
    for (const Condition& condition : transition.guard) {
      guard.push_back({{"sum", terms_json(model.library, condition.weights)}, {"above", condition.threshold}});
    }
    Json reset = Json::object();
    for (const Assignment& assignment : transition.reset) {
      reset[model.state_names()[assignment.state]] = terms_json(model.library, assignment.coefficients);
    }
    transitions.push_back({{"from", transition.from},
                           {"to", transition.to},
                           {"guard", guard},
                           {"sampled", transition.sampled},
                           {"reset", reset},
                           {"variance", transition.variance},
                           {"count", transition.count},
                           {"score", transition.score}});
  }
  return {{"transitions", transitions}, {"extent", automaton.extent}};
}

Automaton read_automaton(const JsonView& json, const Model& model) {
  Automaton automaton{.extent = read_sizes(json["extent"], model)};
  for (const JsonView& transition : json["transitions"].items()) {
    automaton.transitions.push_back(read_transition(transition, model));
  }
  return automaton;
}

}  // namespace amore
