#include "tools/export/code.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <map>
#include <optional>
#include <utility>

#include "models/dynamics/stepper.hpp"

namespace amore {

std::string float_literal(double value) {
  const std::string text = fmt::format("{}", value);
  return text.find_first_of(".e") == std::string::npos ? text + ".0" : text;
}

std::string mathml_number(double value) {
  const std::string text = fmt::format("{}", value);
  const std::size_t e = text.find('e');
  if (e == std::string::npos) return "<cn>" + text + "</cn>";
  return fmt::format(R"(<cn type="e-notation">{}<sep/>{}</cn>)", text.substr(0, e), std::stoi(text.substr(e + 1)));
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

CodeWriter::CodeWriter(const Model& model, Language language)
    : model_(model), library_(guard_library(model)), language_(language) {
  for (std::size_t v = 0; v < model.library.variables().size(); ++v) {
    spelled_.push_back(language == Language::matlab     ? fmt::format("x({})", v + 1)
                       : language == Language::modelica ? identifier(v)
                       : language == Language::mathml   ? "<ci>" + identifier(v) + "</ci>"
                                                        : "x[" + index(v) + ']');
  }
}

std::string CodeWriter::identifier(std::size_t index) const {
  // Modelica's keywords, and the names that the formulas and the exports use themselves.
  constexpr std::string_view kTaken =
      " algorithm and annotation block break class connect connector constant constrainedby der discrete each else "
      "elseif elsewhen encapsulated end enumeration equation expandable extends external false final flow for function "
      "if import impure in initial inner input loop model not operator or outer output package parameter partial "
      "protected public pure record redeclare replaceable return stream then true type when while within time mode pre "
      "reinit sample delay noEvent sin cos tan atan tanh exp log sqrt abs sign min max Real Integer Boolean String "
      "guard ";
  const std::string& name = model_.library.variables()[index];
  const bool numbered = name.starts_with("x_") && name.find_first_not_of("0123456789", 2) == name.npos;
  const bool ours = numbered || name.starts_with("hybrid") || name.ends_with("_state") || name.ends_with("_felt");
  const bool safe = is_plain_identifier(name) && !ours && kTaken.find(' ' + name + ' ') == kTaken.npos;
  return safe ? name : fmt::format("x_{}", index);
}

std::string CodeWriter::function(Expression::Op op, const std::string& first, const std::string& second) const {
  using Op = Expression::Op;
  using Patterns = std::array<std::string_view, 5>;  // By language.
  static const std::map<Op, Patterns> kSpecial{
      {Op::power, {"pow({}, {})", "np.power({}, {})", "power({}, {})", "({})^({})", "<apply><power/>{}{}</apply>"}},
      {Op::sqrt,
       {"sqrt(fmax({}, 0.0))", "np.sqrt(np.maximum({}, 0.0))", "sqrt(max({}, 0))", "sqrt(noEvent(max({}, 0)))",
        "<apply><root/><apply><max/>{}<cn>0</cn></apply></apply>"}},
      {Op::abs, {"fabs({})", "np.abs({})", "abs({})", "abs({})", "<apply><abs/>{}</apply>"}},
      {Op::atan, {"atan({})", "np.arctan({})", "atan({})", "atan({})", "<apply><arctan/>{}</apply>"}},
      {Op::log, {"log({})", "np.log({})", "log({})", "log({})", "<apply><ln/>{}</apply>"}},
      {Op::sign,
       {"hybrid_sign({})", "np.sign({})", "sign({})", "sign({})",
        "<piecewise><piece><cn>1</cn><apply><gt/>{0}<cn>0</cn></apply></piece><piece><cn>-1</cn><apply><lt/>{0}<cn>0"
        "</cn></apply></piece><otherwise><cn>0</cn></otherwise></piecewise>"}},
      {Op::min, {"fmin({}, {})", "np.fmin({}, {})", "min({}, {})", "min({}, {})", "<apply><min/>{}{}</apply>"}},
      {Op::max, {"fmax({}, {})", "np.fmax({}, {})", "max({}, {})", "max({}, {})", "<apply><max/>{}{}</apply>"}}};
  if (kSpecial.contains(op))
    return fmt::format(fmt::runtime(kSpecial.at(op)[static_cast<std::size_t>(language_)]), first, second);
  if (language_ == Language::mathml) return fmt::format("<apply><{}/>{}</apply>", function_name(op), first);
  return fmt::format("{}{}({})", language_ == Language::python ? "np." : "", function_name(op), first);
}

std::string CodeWriter::formula(const Expression& expression) const {
  using Op = Expression::Op;
  const Op op = expression.op;
  const bool xml = language_ == Language::mathml;
  if (op == Op::number) return xml ? mathml_number(expression.number) : float_literal(expression.number);
  if (op == Op::variable) return spelled_[expression.variable];
  const auto operand = [&](std::size_t i, int binding) {
    if (i >= expression.operands.size()) return std::string();
    const Expression& inner = expression.operands[i];
    // Modelica takes a minus sign only at the start of a sum.
    const bool bracketed = precedence(inner.op) < binding || (inner.op == Op::negate && i > 0 && binding > 0);
    return bracketed && !xml ? '(' + formula(inner) + ')' : formula(inner);
  };
  if (op >= Op::power) return function(op, operand(0, 0), operand(1, 0));
  constexpr std::array<std::string_view, 5> kElements{"minus", "plus", "minus", "times", "divide"};
  const auto place = static_cast<std::size_t>(op) - static_cast<std::size_t>(Op::negate);
  if (xml) return fmt::format("<apply><{}/>{}{}</apply>", kElements[place], operand(0, 0), operand(1, 0));
  if (op == Op::negate) return '-' + operand(0, precedence(op) + 1);
  const std::string right = operand(1, precedence(op) + 1);
  return fmt::format("{} {} {}", operand(0, precedence(op)), "-+-*/"[place], right);
}

Expression CodeWriter::total(std::span<const double> coefficients) const {
  using Op = Expression::Op;
  std::optional<Expression> sum;
  for (std::size_t p = 0; p < coefficients.size(); ++p) {
    const double value = coefficients[p];
    if (value == 0) continue;
    Expression part = p > 0 && std::abs(value) == 1 ? library_.expression(p) : Expression{.number = std::abs(value)};
    if (!sum && value < 0) part = {.op = Op::negate, .operands = {part}};
    if (p > 0 && std::abs(value) != 1) part = {.op = Op::multiply, .operands = {part, library_.expression(p)}};
    sum = sum ? Expression{.op = value < 0 ? Op::subtract : Op::add, .operands = {std::move(*sum), part}} : part;
  }
  return sum.value_or(Expression());
}

std::string CodeWriter::sum(std::span<const double> coefficients) const { return formula(total(coefficients)); }

std::string CodeWriter::margin(const Transition& transition) const {
  using Op = Expression::Op;
  std::optional<Expression> least;
  for (const Condition& condition : transition.guard) {
    const Expression amount{.op = condition.threshold < 0 ? Op::add : Op::subtract,
                            .operands = {total(condition.weights), {.number = std::abs(condition.threshold)}}};
    least = least ? Expression{.op = Op::min, .operands = {std::move(*least), amount}} : amount;
  }
  return formula(least.value_or(Expression()));
}

std::string CodeWriter::literal(std::string_view text) const {
  const char quote = language_ == Language::matlab ? '\'' : '"';
  std::string escaped(1, quote);
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    const bool control = byte < ' ' || byte == 0x7F, special = c == '"' || c == '\\';
    if (language_ == Language::c || language_ == Language::python) {
      // A question mark could begin a trigraph in C. Python reads its source as UTF-8, and C may not.
      const bool safe = !control && !special && c != '?' && (byte < 0x80 || language_ == Language::python);
      escaped += safe ? std::string(1, c) : fmt::format("\\{:03o}", byte);
    } else if (language_ == Language::mathml && (c == '"' || c == '&' || c == '<' || c == '>')) {
      escaped += fmt::format("&#{};", static_cast<int>(c));
    } else {
      if (language_ == Language::modelica && special) escaped += '\\';
      if (language_ == Language::matlab && c == quote) escaped += quote;
      escaped += control ? ' ' : c;
    }
  }
  return escaped + quote;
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
