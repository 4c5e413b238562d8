#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace amore {

/// A formula in the variables, as a tree. A printer switches on `op` and walks `operands`.
struct Expression {
  enum class Op {
    number,
    variable,
    negate,
    add,
    subtract,
    multiply,
    divide,
    power,
    // The functions; function_name() spells them.
    sin,
    cos,
    tan,
    atan,
    tanh,
    exp,
    log,
    sqrt,  ///< 0 below zero.
    abs,
    sign,  ///< -1, 0 or 1.
    min,   ///< This and max take two operands.
    max,
  };

  Op op = Op::number;
  double number = 0;  ///< Finite and never negative: -2 is the negation of 2.
  std::size_t variable = 0;
  std::vector<Expression> operands;

  /// Not finite outside the formula's domain, as for 1/x at 0.
  double value(std::span<const double> point) const;
  /// Adds `weight` times the derivative with respect to each variable to `slopes`.
  void add_slopes(std::span<const double> point, double weight, std::span<double> slopes) const;
  bool involves(std::size_t index) const;  ///< Whether that variable occurs in it.

  bool operator==(const Expression&) const = default;
};

/// "sin" for Op::sin, and empty for what is not a function.
std::string_view function_name(Expression::Op op);

/// How tightly an operation binds: sums 1, products 2, negation 3, powers 4, and 5 for what never needs brackets.
int precedence(Expression::Op op);

/// Reads numbers, `pi`, variables, `+ - * / ^` (or `**`), brackets and the functions. A variable is written as
/// spell_variable() does, and may always stand in backticks. Throws InputError with the place and the cause.
Expression parse_expression(std::string_view text, std::span<const std::string> variables);

/// The text that parses back to this tree, without spaces or needless brackets.
std::string to_text(const Expression& expression, std::span<const std::string> variables);

/// A variable's name as it is, like Channel 1 (V), or in backticks where it could be read as a formula, like `a*b`
/// and `1`. A backtick inside is doubled.
std::string spell_variable(std::string_view name);

}  // namespace amore
