// What the exports share: the model as expressions, and how each language spells them.
// Users' names reach code only as escaped strings or as plain identifiers.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/expression.hpp"
#include "models/model/model.hpp"
#include "models/model/parameters.hpp"

namespace amore {

enum class Language { c, python, matlab, modelica, mathml };

class CodeWriter {
 public:
  CodeWriter(const Model& model, Language language);

  /// A variable in a formula: an element of the array `x`, or in the declarative languages its identifier().
  const std::string& variable(std::size_t index) const { return spelled_[index]; }
  /// Its name if that is a safe one in any language, and otherwise `x_3`.
  std::string identifier(std::size_t index) const;
  /// How the formulas that follow spell a variable.
  void spell(std::size_t index, std::string text) { spelled_[index] = std::move(text); }
  /// Any text as a string literal; for MathML, as the value of an attribute.
  std::string literal(std::string_view text) const;

  /// The constant that holds a variable's index: `X_speed`, or `X_3` if its name is not a plain identifier.
  std::string index(std::size_t variable) const;
  /// A sum of the library's terms, exact to the last bit of each coefficient.
  std::string sum(std::span<const double> coefficients) const;
  /// Positive where all of a guard's conditions hold.
  std::string margin(const Transition& transition) const;
  /// The variables' names as string literals, each followed by a comma.
  std::string names() const;
  /// The largest magnitude of each state that is not a blow-up, each followed by a comma.
  std::string bounds() const;
  /// For each state, the one whose equation it enters with a coefficient of 1 if it is latent, or else -1; likewise.
  std::string parents() const;
  /// For each recorded state, the low end and the period of an angle's range, or two zeros; likewise.
  std::string ranges() const;
  /// The dead time of each measured input; likewise.
  std::string delays() const;
  /// Whether every input is held, and there is one.
  bool holds_inputs() const;

  std::vector<const Transition*> guarded() const;
  /// A comment's lines, each after `prefix`, on the switches that the code cannot make; empty if there are none.
  std::string unguarded_note(std::string_view prefix) const;

 private:
  std::string formula(const Expression& expression) const;
  std::string function(Expression::Op op, const std::string& first, const std::string& second) const;
  Expression total(std::span<const double> coefficients) const;

  const Model& model_;
  Library library_;
  Language language_;
  std::vector<std::string> spelled_;  ///< [variable]
};

/// A number as a MathML element.
std::string mathml_number(double value);

/// A letter, and then letters, digits and underscores.
bool is_plain_identifier(std::string_view name);

/// A floating-point literal that reads back to the same bits.
std::string float_literal(double value);

}  // namespace amore
