#include "models/estimate/prior.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/error.hpp"
#include "core/expression.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

void constrain(Constraint& constraint, const TermRule& rule) {
  using Kind = TermRule::Kind;
  if (rule.kind == Kind::at_least || rule.kind == Kind::at_most) {
    (rule.kind == Kind::at_least ? constraint.min : constraint.max) = rule.value;
  } else {
    constraint = {rule.kind, rule.kind == Kind::fix ? rule.value : 0, constraint.min, constraint.max};
  }
  if (constraint.min > constraint.max) {
    throw InputError(fmt::format("the rules give the term {} a min of {}, above its max of {}", in_quotes(rule.term),
                                 constraint.min, constraint.max));
  }
  if (constraint.kind == Kind::allow && (constraint.min > 0 || constraint.max < 0)) constraint.kind = Kind::require;
}

void apply_rule(const TermRule& rule, const Library& library, const Dataset& data, Constraints& constraints) {
  if (!rule.state.empty() && std::ranges::find(data.states, rule.state) == data.states.end()) {
    throw InputError(fmt::format("a rule names the equation of {}, which is not a state; {}", in_quotes(rule.state),
                                 suggest(rule.state, data.states)));
  }
  const std::optional<std::size_t> term = library.find(rule.term);
  if (!rule.term.empty() && !term) {
    std::vector<std::string> names;
    for (const Term& known : library.terms()) names.push_back(known.name);
    throw InputError(fmt::format("a rule names the term {}, which is not in the library; {}", in_quotes(rule.term),
                                 suggest(rule.term, names)));
  }
  for (std::size_t m = 0; m < constraints.rows(); ++m) {
    for (std::size_t p = 0; p < constraints.cols(); ++p) {
      if ((rule.state.empty() || rule.state == data.states[m]) && (rule.term.empty() || p == term)) {
        constrain(constraints(m, p), rule);
      }
    }
  }
}

/// Latent states are fixed only up to a change of coordinates, which this settles. Each enters its parent's equation
/// with a coefficient of 1 and in no other way, nor do those below it. That equation has no constant and no linear term
/// in its own chain, since a shift of the latent state would absorb them. A position's equation is its velocity alone.
/// Feedthrough is linear in the inputs.
void add_structure(const Library& library, std::span<const std::size_t> parent, bool second_order,
                   Constraints& constraints) {
  const std::size_t states = parent.size();
  std::size_t recorded = 0;
  for (std::size_t m = 0; m < states; ++m) {
    recorded += parent[m] == m ? 1 : 0;
    if (parent[m] == m) continue;
    const auto forbid = [&](std::size_t equation, std::size_t term) {
      if (constraints(equation, term).kind == TermRule::Kind::allow)
        constraints(equation, term).kind = TermRule::Kind::forbid;
    };
    for (std::size_t above = m; parent[above] != above;) {
      above = parent[above];
      forbid(parent[m], 1 + above);
      for (std::size_t p = 0; p < library.size(); ++p) {
        if (p == 0 || library.expression(p).involves(m)) forbid(above, p);
      }
    }
    const Constraint link = constraints(parent[m], 1 + m);
    if (link.kind == TermRule::Kind::fix && link.value != 1) {
      throw InputError(
          fmt::format("a rule fixes the coefficient of {} in the equation of {}, which is 1 by that state's definition",
                      in_quotes(library.variables()[m]), in_quotes(library.variables()[parent[m]])));
    }
    if (second_order && m < 2 * recorded)
      std::ranges::fill(constraints.row(parent[m]), Constraint{TermRule::Kind::forbid});
    constraints(parent[m], 1 + m) = {TermRule::Kind::fix, 1};
  }
  constraints.resize_rows(states + recorded, {TermRule::Kind::forbid});
  const std::size_t measured = library.variables().size() - (library.settings().timed ? 1 : 0);
  for (std::size_t v = states; library.settings().degree > 0 && v < measured; ++v) {
    for (std::size_t m = 0; m < recorded; ++m) constraints(states + m, 1 + v) = {};
  }
}

}  // namespace

Constraints with_terms_of(Constraints constraints, const Matrix& coefficients) {
  for (std::size_t i = 0; i < coefficients.flat().size(); ++i) {
    TermRule::Kind& kind = constraints.flat()[i].kind;
    if (kind == TermRule::Kind::allow)
      kind = coefficients.flat()[i] != 0 ? TermRule::Kind::require : TermRule::Kind::forbid;
  }
  return constraints;
}

void apply_bounds(const Constraints& constraints, Matrix& coefficients) {
  for (std::size_t i = 0; i < coefficients.flat().size(); ++i) {
    const Constraint& constraint = constraints.flat()[i];
    if (constraint.free()) coefficients.flat()[i] = std::clamp(coefficients.flat()[i], constraint.min, constraint.max);
  }
}

Prior::Prior(const Library& library, const Dataset& data, const FitSettings& settings, std::vector<std::size_t> parents)
    : parent(std::move(parents)),
      others(data.states.size(), library.size()),
      most(settings.modes.value_or(settings.max_modes)) {
  if (most == 0) throw InputError("a model needs at least one mode");
  limits::kModes.check(static_cast<double>(most), "the model");
  // The time by itself is a term only where it is asked for: a drift that is fitted unasked spoils a long forecast.
  if (const auto time = library.settings().timed ? library.find(data.inputs.back()) : std::nullopt) {
    const auto is_time = [&](const std::string& term) { return library.find(term) == time; };
    for (std::size_t m = 0; m < others.rows() && std::ranges::none_of(library.settings().terms, is_time); ++m)
      others(m, *time).kind = TermRule::Kind::forbid;
  }
  const auto admit = [&](std::size_t mode, std::string_view source) {
    if (mode >= most) {
      throw InputError(
          fmt::format("{} names mode {}, but modes count from 0 and there are at most {}", source, mode, most));
    }
    return mode + 1;
  };
  const int highest =
      std::ranges::max(data.comm->each(data.known_modes.empty() ? -1 : std::ranges::max(data.known_modes)));
  if (highest >= 0) labelled = admit(static_cast<std::size_t>(highest), "the column of known modes");
  for (const TermRule& rule : settings.rules) {
    if (rule.mode) by_mode.resize(std::max(by_mode.size(), admit(*rule.mode, "a rule")), others);
  }
  fewest = settings.modes.value_or(std::max({std::size_t{1}, labelled, by_mode.size()}));

  for (const TermRule& rule : settings.rules) {
    if (!rule.mode) apply_rule(rule, library, data, others);
    for (std::size_t k = 0; k < by_mode.size(); ++k) {
      if (rule.mode.value_or(k) == k) apply_rule(rule, library, data, by_mode[k]);
    }
  }
  add_structure(library, parent, settings.second_order, others);
  for (Constraints& constraints : by_mode) add_structure(library, parent, settings.second_order, constraints);

  for (const auto& [input, rule] : settings.between) {
    if (!input.empty() && std::ranges::count(data.inputs, input) == 0) {
      throw InputError(fmt::format("data.between_samples names {}, which is not an input; {}", in_quotes(input),
                                   suggest(input, data.inputs)));
    }
  }
  for (const std::string& name : data.inputs) {
    between.emplace_back();
    for (const auto& [input, rule] : settings.between) {
      if (input.empty() || input == name) between.back() = rule;
    }
  }
  if (library.settings().timed) between.back() = Between::linear;
  common = of(0);
  for (std::size_t k = 1; k < most; ++k) {
    for (std::size_t i = 0; i < common.flat().size(); ++i) {
      if (of(k).flat()[i] != common.flat()[i]) common.flat()[i] = {};
    }
  }
}

}  // namespace amore
