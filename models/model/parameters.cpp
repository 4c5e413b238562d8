#include "models/model/parameters.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace amore {

Library guard_library(const Model& model) {
  if (model.automaton.terms.empty()) return model.library;
  LibrarySettings settings = model.library.settings();
  for (const Expression& term : model.automaton.terms)
    settings.terms.push_back(to_text(term, model.library.variables()));
  return {model.library.variables(), std::move(settings)};
}

double* find_parameter(Model& model, const Parameter& parameter) {
  const auto [kind, owner, row, term] = parameter;
  const auto of_term = [&](std::span<double> sum) {
    return parameter.term < sum.size() && sum[parameter.term] != 0 ? &sum[parameter.term] : nullptr;
  };
  if (kind == Parameter::Kind::coefficient) {
    const bool exists = owner < model.modes.size() && row < model.equations();
    return exists ? of_term(model.modes[owner].coefficients.row(row)) : nullptr;
  }
  if (owner >= model.automaton.transitions.size()) return nullptr;
  Transition& transition = model.automaton.transitions[owner];
  if (kind == Parameter::Kind::reset) {
    const auto assignment = std::ranges::find(transition.reset, row, &Assignment::state);
    return assignment != transition.reset.end() ? of_term(assignment->coefficients) : nullptr;
  }
  if (row >= transition.guard.size()) return nullptr;
  return kind == Parameter::Kind::weight ? of_term(transition.guard[row].weights) : &transition.guard[row].threshold;
}

double standard_error(const Automaton& automaton, const Parameter& parameter) {
  for (const Covariance& covariance : automaton.covariances) {
    const auto found = std::ranges::find(covariance.parameters, parameter);
    if (found == covariance.parameters.end()) continue;
    const auto row = covariance.root.row(found - covariance.parameters.begin());
    return std::sqrt(std::inner_product(row.begin(), row.end(), row.begin(), 0.0));
  }
  return 0;
}

std::size_t count_factors(const Automaton& automaton) {
  std::size_t count = 0;
  for (const Covariance& covariance : automaton.covariances) count += covariance.root.cols();
  return count;
}

Model displaced(const Model& model, std::span<const double> factors) {
  Model moved = model;
  moved.automaton.covariances = {};
  for (const auto& [parameters, root] : model.automaton.covariances) {
    for (std::size_t i = 0; i < parameters.size(); ++i) {
      double* value = find_parameter(moved, parameters[i]);
      if (value != nullptr) *value += std::inner_product(root.row(i).begin(), root.row(i).end(), factors.begin(), 0.0);
    }
    factors = factors.subspan(root.cols());
  }
  return moved;
}

}  // namespace amore
