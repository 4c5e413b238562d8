#include "core/expression.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <numbers>
#include <optional>
#include <utility>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

using Op = Expression::Op;

/// In the order of Op, from Op::sin.
constexpr std::array<std::string_view, 12> kFunctionNames{"sin", "cos",  "tan", "atan", "tanh", "exp",
                                                          "log", "sqrt", "abs", "sign", "min",  "max"};
static_assert(kFunctionNames.size() == static_cast<std::size_t>(Op::max) - static_cast<std::size_t>(Op::sin) + 1);

double sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : 0; }

/// A library's powers are mostly small whole ones, for which std::pow is slow.
double power(double a, double b) {
  const double square = a * a;
  return b == 1   ? a
         : b == 2 ? square
         : b == 3 ? square * a
         : b == 4 ? square * square
         : b == 5 ? square * square * a
                  : std::pow(a, b);
}

double apply(Op op, double a, double b) {
  // clang-format off
  switch (op) {
    case Op::negate:   return -a;
    case Op::add:      return a + b;
    case Op::subtract: return a - b;
    case Op::multiply: return a * b;
    case Op::divide:   return a / b;
    case Op::power:    return power(a, b);
    case Op::sin:      return std::sin(a);
    case Op::cos:      return std::cos(a);
    case Op::tan:      return std::tan(a);
    case Op::atan:     return std::atan(a);
    case Op::tanh:     return std::tanh(a);
    case Op::exp:      return std::exp(a);
    case Op::log:      return std::log(a);
    case Op::sqrt:     return a < 0 ? 0 : std::sqrt(a);
    case Op::abs:      return std::abs(a);
    case Op::sign:     return sign(a);
    case Op::min:      return std::min(a, b);
    case Op::max:      return std::max(a, b);
    case Op::number:
    case Op::variable: break;
  }
  // clang-format on
  return 0;
}

/// The derivatives of apply() with respect to a and b.
std::array<double, 2> partials(Op op, double a, double b) {
  // clang-format off
  switch (op) {
    case Op::negate:   return {-1, 0};
    case Op::add:      return {1, 1};
    case Op::subtract: return {1, -1};
    case Op::multiply: return {b, a};
    case Op::divide:   return {1 / b, -a / (b * b)};
    case Op::power:    return {b == 0 ? 0 : b * power(a, b - 1), a > 0 ? power(a, b) * std::log(a) : 0};
    case Op::sin:      return {std::cos(a), 0};
    case Op::cos:      return {-std::sin(a), 0};
    case Op::tan:      return {1 + std::tan(a) * std::tan(a), 0};
    case Op::atan:     return {1 / (1 + a * a), 0};
    case Op::tanh:     return {1 - std::tanh(a) * std::tanh(a), 0};
    case Op::exp:      return {std::exp(a), 0};
    case Op::log:      return {1 / a, 0};
    case Op::sqrt:     return {a > 0 ? 0.5 / std::sqrt(a) : 0, 0};
    case Op::abs:      return {sign(a), 0};
    case Op::min:      return {b < a ? 0.0 : 1.0, b < a ? 1.0 : 0.0};
    case Op::max:      return {a < b ? 0.0 : 1.0, a < b ? 1.0 : 0.0};
    case Op::sign:
    case Op::number:
    case Op::variable: break;
  }
  // clang-format on
  return {0, 0};
}

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_letter(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || static_cast<unsigned char>(c) >= 0x80;
}

std::string_view leading_word(std::string_view text) {
  return {text.begin(), std::ranges::find_if(text, [](char c) { return !is_letter(c) && !is_digit(c); })};
}

/// The function that `text` starts by calling.
std::optional<Op> leading_call(std::string_view text) {
  const std::string_view word = leading_word(text);
  const auto found = std::ranges::find(kFunctionNames, word);
  if (found == kFunctionNames.end() || !trim(text.substr(word.size())).starts_with('(')) return std::nullopt;
  return static_cast<Op>(static_cast<int>(Op::sin) + (found - kFunctionNames.begin()));
}

bool can_stand_bare(std::string_view name) {
  if (name.empty() || !is_letter(name.front()) || trim(name) != name || leading_call(name)) return false;
  if (name.find_first_of("+-*/^,`") != std::string_view::npos) return false;
  int open = 0;
  for (const char c : name) {
    open += (c == '(') - (c == ')');
    if (open < 0) return false;
  }
  return open == 0;
}

std::size_t height(const Expression& expression) {
  std::size_t below = 0;
  for (const Expression& operand : expression.operands) below = std::max(below, height(operand));
  return below + 1;
}

/// Recursive descent over
///   sum     = product {("+" | "-") product}
///   product = signed {("*" | "/") signed}
///   signed  = ("+" | "-") signed | atom ["^" signed]
///   atom    = number | variable | function "(" sum ["," sum] ")" | "(" sum ")"
class Parser {
 public:
  Parser(std::string_view text, std::span<const std::string> variables)
      : text_(text), rest_(trim(text)), variables_(variables), subject_("the expression " + in_quotes(text)) {}

  Expression whole() {
    Expression result = sum();
    if (!rest_.empty()) fail("expected an operator such as * before " + in_quotes(rest_));
    return result;
  }

 private:
  [[noreturn]] void fail(std::string_view cause) const {
    throw InputError(fmt::format("{}, at character {}: {}", subject_, rest_.data() - text_.data() + 1, cause));
  }

  void skip(std::size_t count) { rest_ = trim(rest_.substr(count)); }

  bool take(std::string_view token) {
    if (!rest_.starts_with(token)) return false;
    skip(token.size());
    return true;
  }

  void expect(std::string_view token) {
    if (!take(token)) fail("expected " + in_quotes(token));
  }

  Expression node(Op op, Expression first, std::optional<Expression> second = {}) const {
    Expression result{.op = op};
    result.operands.push_back(std::move(first));
    if (second) result.operands.push_back(std::move(*second));
    // A long chain such as a+b+c+... makes a deep tree without any recursion here.
    limits::kNesting.check(height(result), subject_);
    return result;
  }

  Expression sum() {
    Expression left = product();
    for (;;) {
      const bool plus = take("+");
      if (!plus && !take("-")) return left;
      left = node(plus ? Op::add : Op::subtract, std::move(left), product());
    }
  }

  Expression product() {
    Expression left = signed_power();
    for (;;) {
      const bool times = take("*");
      if (!times && !take("/")) return left;
      left = node(times ? Op::multiply : Op::divide, std::move(left), signed_power());
    }
  }

  Expression signed_power() {
    limits::kNesting.check(++depth_, subject_);
    Expression result;
    if (take("-")) {
      result = node(Op::negate, signed_power());
    } else if (take("+")) {
      result = signed_power();
    } else {
      result = atom();
      if (take("^") || take("**")) result = node(Op::power, std::move(result), signed_power());
    }
    --depth_;
    return result;
  }

  Expression atom() {
    if (rest_.empty()) fail("it ends too early");
    if (take("(")) {
      Expression inner = sum();
      expect(")");
      return inner;
    }
    if (is_digit(rest_.front()) || rest_.front() == '.') return number();
    if (rest_.front() == '`') return quoted_variable();
    if (const auto function = leading_call(rest_)) return call(*function);
    return bare_variable();
  }

  Expression number() {
    Expression result;
    const auto [end, error] = std::from_chars(rest_.data(), rest_.data() + rest_.size(), result.number);
    if (error != std::errc{}) fail("expected a finite number");
    skip(end - rest_.data());
    return result;
  }

  Expression call(Op function) {
    skip(function_name(function).size());
    expect("(");
    Expression first = sum();
    std::optional<Expression> second;
    if (function == Op::min || function == Op::max) {
      expect(",");
      second = sum();
    }
    expect(")");
    return node(function, std::move(first), std::move(second));
  }

  Expression quoted_variable() {
    std::string name;
    std::size_t at = 1;
    for (;; ++at) {
      if (at == rest_.size()) fail("the backtick is never closed");
      if (rest_[at] == '`') {
        ++at;
        if (!rest_.substr(at).starts_with('`')) break;
      }
      name += rest_[at];
    }
    const auto found = std::ranges::find(variables_, name);
    if (found == variables_.end()) fail(fmt::format("no variable {}; {}", in_quotes(name), suggest(name, variables_)));
    skip(at);
    return {.op = Op::variable, .variable = static_cast<std::size_t>(found - variables_.begin())};
  }

  /// The longest name wins, so that a name may hold spaces and brackets.
  Expression bare_variable() {
    const std::string_view word = leading_word(rest_);
    std::optional<std::size_t> best;
    for (std::size_t v = 0; v < variables_.size(); ++v) {
      const std::string& name = variables_[v];
      if (name.size() < word.size() || !rest_.starts_with(name) || !can_stand_bare(name)) continue;
      if (!best || name.size() > variables_[*best].size()) best = v;
    }
    if (best) {
      skip(variables_[*best].size());
      return {.op = Op::variable, .variable = *best};
    }
    if (word == "pi") {
      skip(word.size());
      return {.number = std::numbers::pi};
    }
    if (word.empty()) fail("expected a number, a variable or a function before " + in_quotes(rest_));
    std::vector<std::string> known;
    for (const std::string& name : variables_) known.push_back(spell_variable(name));
    known.insert(known.end(), kFunctionNames.begin(), kFunctionNames.end());
    if (std::ranges::count(kFunctionNames, word) > 0) fail("expected a bracket after " + in_quotes(word));
    fail(fmt::format("no variable or function {}; {}", in_quotes(word), suggest(word, known)));
  }

  std::string_view text_;
  std::string_view rest_;
  std::span<const std::string> variables_;
  std::string subject_;
  int depth_ = 0;
};

}  // namespace

double Expression::value(std::span<const double> point) const {
  if (operands.empty()) return op == Op::variable ? point[variable] : number;
  return apply(op, operands[0].value(point), operands.size() > 1 ? operands[1].value(point) : 0);
}

void Expression::add_slopes(std::span<const double> point, double weight, std::span<double> slopes) const {
  if (op == Op::variable) slopes[variable] += weight;
  if (operands.empty() || weight == 0) return;
  const auto partial = partials(op, operands[0].value(point), operands.size() > 1 ? operands[1].value(point) : 0);
  for (std::size_t i = 0; i < operands.size(); ++i) operands[i].add_slopes(point, weight * partial[i], slopes);
}

bool Expression::involves(std::size_t index) const {
  return (op == Op::variable && variable == index) ||
         std::ranges::any_of(operands, [&](const Expression& operand) { return operand.involves(index); });
}

std::string_view function_name(Op op) {
  return op < Op::sin ? std::string_view() : kFunctionNames[static_cast<int>(op) - static_cast<int>(Op::sin)];
}

int precedence(Op op) {
  if (op == Op::add || op == Op::subtract) return 1;
  if (op == Op::multiply || op == Op::divide) return 2;
  if (op == Op::negate) return 3;
  return op == Op::power ? 4 : 5;
}

Expression parse_expression(std::string_view text, std::span<const std::string> variables) {
  return Parser(text, variables).whole();
}

std::string to_text(const Expression& expression, std::span<const std::string> variables) {
  const Op op = expression.op;
  const auto operand = [&](std::size_t i, int binding) {
    const std::string text = to_text(expression.operands[i], variables);
    return precedence(expression.operands[i].op) < binding ? "(" + text + ")" : text;
  };
  if (op == Op::number) return fmt::format("{}", expression.number);
  if (op == Op::variable) return spell_variable(variables[expression.variable]);
  if (op == Op::negate) return "-" + operand(0, precedence(op));
  if (op == Op::power) return operand(0, precedence(op) + 1) + "^" + operand(1, precedence(Op::negate));
  if (op < Op::power) {
    const char symbol = "+-*/"[static_cast<int>(op) - static_cast<int>(Op::add)];
    return operand(0, precedence(op)) + symbol + operand(1, precedence(op) + 1);
  }
  const std::string second = expression.operands.size() > 1 ? "," + operand(1, 0) : "";
  return fmt::format("{}({}{})", function_name(op), operand(0, 0), second);
}

std::string spell_variable(std::string_view name) {
  if (can_stand_bare(name)) return std::string(name);
  std::string spelled = "`";
  for (const char c : name) spelled.append(c == '`' ? 2 : 1, c);
  return spelled + "`";
}

}  // namespace amore
