#include "models/model/text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

namespace amore {
namespace {

constexpr int kDigits = 6;

/// The size of a coefficient, to the place of its error's first digit.
std::string size_text(double size, double error) {
  if (!(error > 0) || !std::isfinite(error)) return fmt::format("{:.{}g}", size, kDigits);
  const double known = std::floor(std::log10(size)) - std::floor(std::log10(error)) + 1;
  return fmt::format("({:.{}g} ± {:.1g})", size, static_cast<int>(std::clamp<double>(known, 3, kDigits)), error);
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
