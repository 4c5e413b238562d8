#include "models/model/automaton_text.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "models/model/equation_text.hpp"

namespace amore {

Inequality as_read(const Condition& condition) {
  const auto first = std::ranges::find_if(condition.weights, [](double weight) { return weight != 0; });
  if (first == condition.weights.end() || *first > 0) return {condition.weights, '>', condition.threshold};
  Inequality turned{condition.weights, '<', 0 - condition.threshold};
  for (double& weight : turned.weights) weight = -weight;
  return turned;
}

std::string guard_text(const Model& model, const Transition& transition) {
  std::string text;
  for (const Condition& condition : transition.guard) {
    const Inequality shown = as_read(condition);
    text += fmt::format("{}{} {} {:.6g}", text.empty() ? "" : " and ", sum_text(model.library, shown.weights),
                        shown.relation, shown.threshold);
  }
  return text;
}

std::string reset_text(const Model& model, const Transition& transition) {
  std::string text;
  for (const Assignment& assignment : transition.reset) {
    text += fmt::format("{}{} := {}", text.empty() ? "" : ", ", model.state_names()[assignment.state],
                        sum_text(model.library, assignment.coefficients));
  }
  return text;
}

std::string transition_text(const Model& model, const Transition& transition) {
  const std::string seen = transition.count == 1 ? "seen once" : fmt::format("seen {} times", transition.count);
  const std::string reset = transition.reset.empty() ? "" : ", then " + reset_text(model, transition);
  if (!transition.guard.empty()) {
    return fmt::format("-> mode {} when {}{}{}   (score {:.2f}, {})", transition.to, guard_text(model, transition),
                       transition.sampled ? " at a sample" : "", reset, transition.score, seen);
  }
  if (transition.from == transition.to) return fmt::format("the state jumps{}   (no guard holds, {})", reset, seen);
  return fmt::format("-> mode {} after its learned duration{}   (no guard holds, {})", transition.to, reset, seen);
}

}  // namespace amore
