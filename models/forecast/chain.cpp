#include "models/forecast/chain.hpp"

#include <algorithm>
#include <cmath>

namespace amore {

Spontaneous::Spontaneous(const Model& model, bool doubt)
    : model_(model),
      unguarded_(model.modes.size(), model.modes.size(), 1),
      next_(model.modes.size(), model.modes.size()),
      log_next_(next_.flat().size()) {
  // An automaton lists every switch that was seen.
  if (!doubt && !model.automaton.transitions.empty()) std::ranges::fill(unguarded_.flat(), 0.0);
  for (const Transition& transition : model.automaton.transitions) {
    unguarded_(transition.from, transition.to) = transition.guard.empty() ? 1 : doubt ? 1 - transition.score : 0;
  }
}

void Spontaneous::prepare(std::span<const double> point, const Influence& influence) {
  if (model_.modes.size() == 1) return;
  if (influence.log_transition.empty()) log_transitions(model_.switching, point, log_next_);
  const std::vector<float>& logs = influence.log_transition.empty() ? log_next_ : influence.log_transition;
  std::ranges::transform(logs, next_.flat().begin(),
                         [](float value) { return std::isnan(value) ? 0 : std::exp(value); });
}

}  // namespace amore
