#include "tools/export/code.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "models/dynamics/stepper.hpp"

namespace amore {

std::string float_literal(double value) {
  const std::string text = fmt::format("{}", value);
  return text.find_first_of(".e") == std::string::npos ? text + ".0" : text;
}

bool is_plain_identifier(std::string_view name) {
  const auto letter = [](char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); };
  return !name.empty() && letter(name[0]) &&
         std::ranges::all_of(name, [&](char c) { return letter(c) || c == '_' || (c >= '0' && c <= '9'); });
}

std::string CodeWriter::index(std::size_t variable) const {
  const std::string& name = model_.library.variables()[variable];
  return "X_" + (is_plain_identifier(name) ? name : std::to_string(variable));
}

std::string CodeWriter::function(Expression::Op op, const std::string& arguments) const {
  const bool c = language_ == Language::c;
  switch (op) {
    case Expression::Op::sqrt:
      return c ? "sqrt(fmax(" + arguments + ", 0.0))" : "np.sqrt(np.maximum(" + arguments + ", 0.0))";
    case Expression::Op::power:
      return (c ? "pow(" : "np.power(") + arguments + ')';
    case Expression::Op::abs:
      return (c ? "fabs(" : "np.abs(") + arguments + ')';
    case Expression::Op::atan:
      return (c ? "atan(" : "np.arctan(") + arguments + ')';
    case Expression::Op::sign:
      return (c ? "hybrid_sign(" : "np.sign(") + arguments + ')';
    case Expression::Op::min:
    case Expression::Op::max:
      return fmt::format("{}f{}({})", c ? "" : "np.", function_name(op), arguments);
    default:
      return fmt::format("{}{}({})", c ? "" : "np.", function_name(op), arguments);
  }
}

std::string CodeWriter::formula(const Expression& expression) const {
  using Op = Expression::Op;
  const Op op = expression.op;
  const auto operand = [&](std::size_t i, int binding) {
    const std::string text = formula(expression.operands[i]);
    return precedence(expression.operands[i].op) < binding ? '(' + text + ')' : text;
  };
  if (op == Op::number) return float_literal(expression.number);
  if (op == Op::variable) return "x[" + index(expression.variable) + ']';
  if (op == Op::negate) return '-' + operand(0, precedence(op) + 1);
  if (op < Op::power) {
    const char symbol = "+-*/"[static_cast<int>(op) - static_cast<int>(Op::add)];
    return fmt::format("{} {} {}", operand(0, precedence(op)), symbol, operand(1, precedence(op) + 1));
  }
  return function(op, expression.operands.size() > 1 ? operand(0, 0) + ", " + operand(1, 0) : operand(0, 0));
}

std::string CodeWriter::sum(std::span<const double> coefficients) const {
  std::string text;
  for (std::size_t p = 0; p < coefficients.size(); ++p) {
    const double value = coefficients[p];
    if (value == 0) continue;
    text += text.empty() ? (value < 0 ? "-" : "") : (value < 0 ? " - " : " + ");
    if (p == 0 || std::abs(value) != 1) text += float_literal(std::abs(value)) + (p == 0 ? "" : " * ");
    if (p == 0) continue;
    const std::string term = formula(library_.expression(p));
    text += library_.terms()[p].kind == Term::Kind::expression ? '(' + term + ')' : term;
  }
  return text.empty() ? "0.0" : text;
}

std::string CodeWriter::margin(const Transition& transition) const {
  std::string text;
  for (const Condition& condition : transition.guard) {
    const std::string amount = fmt::format("{} {} {}", sum(condition.weights), condition.threshold < 0 ? '+' : '-',
                                           float_literal(std::abs(condition.threshold)));
    text = text.empty() ? amount : function(Expression::Op::min, fmt::format("{}, {}", text, amount));
  }
  return text;
}

std::string CodeWriter::literal(std::string_view text) const {
  std::string escaped = "\"";
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    // A question mark could begin a trigraph in C. Python reads its source as UTF-8, and C may not.
    const bool safe = byte >= ' ' && c != '"' && c != '\\' && c != '?' && byte != 0x7F &&
                      (byte < 0x80 || language_ == Language::python);
    escaped += safe ? std::string(1, c) : fmt::format("\\{:03o}", byte);
  }
  return escaped + '"';
}

std::string CodeWriter::names() const {
  std::string text;
  for (const std::string& name : model_.library.variables()) text += (text.empty() ? "" : " ") + literal(name) + ',';
  return text;
}

std::string CodeWriter::bounds() const {
  constexpr double kLargest = std::numeric_limits<double>::max();
  const std::vector<double>& extent = model_.automaton.extent;
  std::string text;
  for (std::size_t m = 0; m < model_.states; ++m) {
    const double bound = !extent.empty() && extent[m] > 0 ? std::min(kBlowUp * extent[m], kLargest) : kLargest;
    text += (m == 0 ? "" : " ") + float_literal(bound) + ',';
  }
  return text;
}

std::string CodeWriter::parents() const {
  std::string text;
  for (std::size_t m = 0; m < model_.states; ++m) {
    std::size_t parent = m < model_.recorded() ? m : 0;
    while (parent < m && model_.modes.front().coefficients(parent, 1 + m) != 1) ++parent;
    text += (m == 0 ? "" : " ") + (parent < m ? index(parent) : "-1") + ',';
  }
  return text;
}

std::string CodeWriter::ranges() const {
  const std::string_view brackets = language_ == Language::c ? "{}" : "()";
  std::string text;
  for (std::size_t m = 0; m < model_.recorded(); ++m) {
    text += fmt::format("{}{}{}, {}{},", m == 0 ? "" : " ", brackets[0], float_literal(model_.wrap(m).low),
                        float_literal(model_.wrap(m).period), brackets[1]);
  }
  return text;
}

std::string CodeWriter::delays() const {
  std::string text;
  for (std::size_t u = 0; u < model_.measured_inputs().size(); ++u) {
    text += (u == 0 ? "" : " ") + float_literal(model_.delay(u)) + ',';
  }
  return text;
}

bool CodeWriter::holds_inputs() const {
  const std::size_t inputs = model_.measured_inputs().size();
  return inputs > 0 && std::cmp_equal(std::ranges::count(model_.integrator.between, Between::hold), inputs);
}

std::vector<const Transition*> CodeWriter::guarded() const {
  std::vector<const Transition*> found;
  for (const Transition& transition : model_.automaton.transitions) {
    if (!transition.guard.empty()) found.push_back(&transition);
  }
  return found;
}

std::string CodeWriter::unguarded_note(std::string_view prefix) const {
  std::string text;
  for (const Transition& transition : model_.automaton.transitions) {
    if (!transition.guard.empty() || transition.from == transition.to) continue;
    text += fmt::format("{}No guard holds for the switch from mode {} to mode {}: set the mode yourself.\n", prefix,
                        transition.from, transition.to);
  }
  return text;
}

}  // namespace amore
