#include "models/model/text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "models/model/parameters.hpp"

namespace amore {
namespace {

constexpr int kDigits = 6;

/// The size of a coefficient, to the place of its error's first digit.
std::string size_text(double size, double error) {
  if (!(error > 0) || !std::isfinite(error)) return fmt::format("{:.{}g}", size, kDigits);
  const double known = std::floor(std::log10(std::max(size, error))) - std::floor(std::log10(error)) + 1;
  return fmt::format("({:.{}g} ± {:.1g})", size, static_cast<int>(std::clamp<double>(known, 3, kDigits)), error);
}

/// [term], for one row of one of the model's own transitions. Empty if they are hidden.
std::vector<double> errors_of(const Model& model, const Transition& transition, Parameter parameter, std::size_t terms,
                              StandardErrors errors) {
  const std::vector<Transition>& all = model.automaton.transitions;
  parameter.owner = static_cast<std::size_t>(std::ranges::find(all, transition) - all.begin());
  std::vector<double> values;
  for (; errors == StandardErrors::shown && parameter.term < terms; ++parameter.term) {
    values.push_back(standard_error(model.automaton, parameter));
  }
  return values;
}

}  // namespace

std::string sum_text(const Library& library, std::span<const double> coefficients, std::span<const double> errors) {
  std::string text;
  for (std::size_t p = 0; p < coefficients.size(); ++p) {
    const double value = coefficients[p];
    if (value == 0) continue;
    if (!text.empty()) {
      text += value < 0 ? " - " : " + ";
    } else if (value < 0) {
      text += '-';
    }
    const Term& term = library.terms()[p];
    const std::string size = size_text(std::abs(value), errors.empty() ? 0 : errors[p]);
    const bool is_sum = term.kind == Term::Kind::expression && term.name.find_first_of("+-") < term.name.find('(');
    const std::string name = is_sum ? '(' + term.name + ')' : term.name;
    if (term.kind == Term::Kind::one) {
      text += size;
    } else {
      text += size == "1" ? name : fmt::format("{} {}", size, name);
    }
  }
  return text.empty() ? "0" : text;
}

std::string equation_text(const Model& model, std::size_t mode, std::size_t equation) {
  const std::string sum = sum_text(model.library, model.modes[mode].coefficients.row(equation));
  if (equation < model.states) return fmt::format("d{}/dt = {}", model.state_names()[equation], sum);
  const std::string added = sum == "0" ? "" : sum.starts_with('-') ? " - " + sum.substr(1) : " + " + sum;
  return fmt::format("recorded {0} = {0}{1}", model.state_names()[equation - model.states], added);
}

Inequality as_read(const Condition& condition) {
  const auto first = std::ranges::find_if(condition.weights, [](double weight) { return weight != 0; });
  if (first == condition.weights.end() || *first > 0) return {condition.weights, '>', condition.threshold};
  Inequality turned{condition.weights, '<', 0 - condition.threshold};
  for (double& weight : turned.weights) weight = -weight;
  return turned;
}

std::string guard_text(const Model& model, const Transition& transition, StandardErrors errors) {
  using enum Parameter::Kind;
  const Library library = guard_library(model);
  std::string text;
  for (std::size_t c = 0; c < transition.guard.size(); ++c) {
    const Inequality shown = as_read(transition.guard[c]);
    const auto of_weights = errors_of(model, transition, {.kind = weight, .row = c}, shown.weights.size(), errors);
    const auto of_level = errors_of(model, transition, {.kind = threshold, .row = c}, 1, errors);
    text += fmt::format("{}{} {} {}{}", c == 0 ? "" : " and ", sum_text(library, shown.weights, of_weights),
                        shown.relation, shown.threshold < 0 ? "-" : "",
                        size_text(std::abs(shown.threshold), of_level.empty() ? 0 : of_level[0]));
  }
  return text;
}

std::string reset_text(const Model& model, const Transition& transition, StandardErrors errors) {
  std::string text;
  for (const auto& [state, coefficients] : transition.reset) {
    const Parameter first{.kind = Parameter::Kind::reset, .row = state};
    text += fmt::format(
        "{}{} := {}", text.empty() ? "" : ", ", model.state_names()[state],
        sum_text(model.library, coefficients, errors_of(model, transition, first, coefficients.size(), errors)));
  }
  return text;
}

std::string_view timing_text(const Transition& transition) {
  return !transition.sampled ? "" : transition.before_sample ? " just before a sample" : " at a sample";
}

std::string transition_text(const Model& model, const Transition& transition, StandardErrors errors) {
  const std::string seen = transition.count == 1 ? "seen once" : fmt::format("seen {} times", transition.count);
  const std::string reset = transition.reset.empty() ? "" : ", then " + reset_text(model, transition, errors);
  if (!transition.guard.empty()) {
    return fmt::format("-> mode {} when {}{}{}   (score {:.2f}, {})", transition.to,
                       guard_text(model, transition, errors), timing_text(transition), reset, transition.score, seen);
  }
  if (transition.from == transition.to) return fmt::format("the state jumps{}   (no guard holds, {})", reset, seen);
  return fmt::format("-> mode {} after its learned duration{}   (no guard holds, {})", transition.to, reset, seen);
}

}  // namespace amore
