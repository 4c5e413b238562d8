#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "core/expression.hpp"
#include "models/model/parameters.hpp"
#include "models/model/text.hpp"
#include "tools/export/export.hpp"
#include "tools/tasks/summary.hpp"

namespace amore {
namespace {

/// pdfLaTeX does not take these in text, and they are common in the names of states.
constexpr std::array<std::pair<std::string_view, std::string_view>, 28> kGreek{
    {{"α", "alpha"}, {"β", "beta"},  {"γ", "gamma"}, {"δ", "delta"},  {"ε", "epsilon"}, {"ζ", "zeta"}, {"η", "eta"},
     {"θ", "theta"}, {"ι", "iota"},  {"κ", "kappa"}, {"λ", "lambda"}, {"μ", "mu"},      {"ν", "nu"},   {"ξ", "xi"},
     {"π", "pi"},    {"ρ", "rho"},   {"σ", "sigma"}, {"τ", "tau"},    {"υ", "upsilon"}, {"φ", "phi"},  {"χ", "chi"},
     {"ψ", "psi"},   {"ω", "omega"}, {"Δ", "Delta"}, {"Θ", "Theta"},  {"Φ", "Phi"},     {"Ψ", "Psi"},  {"Ω", "Omega"}}};

std::string latex_name(std::string_view name) {
  const auto letter = [](char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); };
  if (name.size() == 1 && letter(name[0])) return std::string(name);
  std::string text;
  while (!name.empty()) {
    const auto greek = std::ranges::find_if(kGreek, [&](const auto& entry) { return name.starts_with(entry.first); });
    const char c = name[0];
    if (greek != kGreek.end()) {
      text += fmt::format("$\\{}$", greek->second);
    } else if (std::string_view("\\{}$&#^_%~\"`<>|").find(c) != std::string_view::npos) {
      text += fmt::format("\\symbol{{{}}}", static_cast<int>(c));
    } else {
      text += static_cast<unsigned char>(c) < ' ' || c == 0x7F ? ' ' : c;
    }
    name.remove_prefix(greek != kGreek.end() ? greek->first.size() : 1);
  }
  // The typewriter font has all of ASCII at its own codes in every encoding; the others do not.
  return fmt::format("\\{}{{{}}}", text.find("\\symbol") == std::string::npos ? "textit" : "texttt", text);
}

std::string latex_number(double value) {
  const std::string text = fmt::format("{:.6g}", value);
  const std::size_t e = text.find('e');
  return e == std::string::npos ? text
                                : fmt::format("{} \\times 10^{{{}}}", text.substr(0, e), std::stoi(text.substr(e + 1)));
}

std::string latex_formula(const Library& library, const Expression& expression, int binding) {
  using Op = Expression::Op;
  const Op op = expression.op;
  if (precedence(op) < binding) return "\\left(" + latex_formula(library, expression, 0) + "\\right)";
  const auto operand = [&](std::size_t i, int least) { return latex_formula(library, expression.operands[i], least); };
  const int tight = precedence(Op::power);
  switch (op) {
    case Op::number:
      return latex_number(expression.number);
    case Op::variable:
      return latex_name(library.variables()[expression.variable]);
    case Op::negate:
      return '-' + operand(0, tight);
    case Op::add:
    case Op::subtract:
      return operand(0, 0) + (op == Op::add ? " + " : " - ") + operand(1, precedence(op) + 1);
    case Op::multiply: {
      const std::string right = operand(1, expression.operands[1].op == Op::negate ? tight : precedence(op));
      return operand(0, precedence(op)) + (right[0] >= '0' && right[0] <= '9' ? " \\cdot " : "\\,") + right;
    }
    case Op::divide:
      return fmt::format("\\frac{{{}}}{{{}}}", operand(0, 0), operand(1, 0));
    case Op::power:
      return fmt::format("{{{}}}^{{{}}}", operand(0, tight + 1), operand(1, 0));
    case Op::sqrt:
      return fmt::format("\\sqrt{{{}}}", operand(0, 0));
    case Op::abs:
      return fmt::format("\\left|{}\\right|", operand(0, 0));
    default:
      return fmt::format("\\operatorname{{{}}}\\left({}{}\\right)", function_name(op), operand(0, 0),
                         expression.operands.size() > 1 ? ", " + operand(1, 0) : "");
  }
}

std::string latex_sum(const Library& library, std::span<const double> coefficients) {
  constexpr std::size_t kTermsOnLine = 5;
  std::string text;
  std::size_t written = 0;
  for (std::size_t p = 0; p < coefficients.size(); ++p) {
    const double value = coefficients[p];
    if (value == 0) continue;
    if (written > 0 && written % kTermsOnLine == 0) text += " \\\\\n  &\\quad";
    text += written++ == 0 ? (value < 0 ? "-" : "") : (value < 0 ? " - " : " + ");
    const std::string size = latex_number(std::abs(value));
    if (p == 0) {
      text += size;
      continue;
    }
    const Expression term = library.expression(p);
    const std::string formula =
        latex_formula(library, term,
                      precedence(term.op == Expression::Op::negate ? Expression::Op::power : Expression::Op::multiply));
    text += size == "1"
                ? formula
                : fmt::format("{}{}{}", size, formula[0] >= '0' && formula[0] <= '9' ? " \\cdot " : "\\,", formula);
  }
  return text.empty() ? "0" : text;
}

std::string latex_equation(const Model& model, std::size_t mode, std::size_t equation) {
  const std::string name = latex_name(model.state_names()[equation % model.states]);
  const std::string sum = latex_sum(model.library, model.modes[mode].coefficients.row(equation));
  if (equation < model.states) return fmt::format("\\frac{{\\mathrm{{d}}{}}}{{\\mathrm{{d}}t}} &= {}", name, sum);
  return fmt::format("\\text{{recorded }} {0} &= {0} {1}{2}", name, sum.starts_with('-') ? "" : "+ ", sum);
}

std::string latex_transition(const Model& model, const Transition& transition) {
  std::string text = fmt::format("  &\\to \\text{{mode {} {}}}", transition.to,
                                 transition.guard.empty() ? "(no guard holds)" : "when ");
  for (const Condition& condition : transition.guard) {
    const Inequality shown = as_read(condition);
    text += fmt::format("{} {} {} {}", &condition == transition.guard.data() ? "" : " \\text{ and }",
                        latex_sum(guard_library(model), shown.weights), shown.relation, latex_number(shown.threshold));
  }
  if (transition.sampled) text += fmt::format(" \\text{{{}}}", timing_text(transition));
  for (const Assignment& assignment : transition.reset) {
    text += fmt::format(",\\quad {} := {}", latex_name(model.state_names()[assignment.state]),
                        latex_sum(model.library, assignment.coefficients));
  }
  return text;
}

}  // namespace

std::string export_latex(const Model& model) {
  std::string text =
      "% A hybrid automaton, exported by "
      "AMORE.\n\\documentclass{article}\n\\usepackage{amsmath}\n\\allowdisplaybreaks\n\\begin{document}\n";
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    text += fmt::format("\n\\paragraph{{Mode {}}}\n\\begin{{align*}}", k);
    for (const std::size_t e : shown_equations(model, k)) {
      text += fmt::format("{}\n  {}", e == 0 ? "" : " \\\\", latex_equation(model, k, e));
    }
    for (const Transition& transition : model.automaton.transitions) {
      if (transition.from == k) text += " \\\\\n" + latex_transition(model, transition);
    }
    text += "\n\\end{align*}\n";
  }
  const auto in_math = [](const std::string& name) { return '$' + latex_name(name) + '$'; };
  for (const std::string& note : variable_notes(model, in_math)) text += fmt::format("\n\\noindent {}\n", note);
  return text + "\n\\end{document}\n";
}

}  // namespace amore
