#include "core/library.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <set>
#include <utility>

#include "core/error.hpp"
#include "core/expression.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

using Kind = Term::Kind;
using Op = Expression::Op;

struct Function {
  Kind kind;
  Op op;
};
constexpr std::array<Function, 5> kFunctions{
    {{Kind::sin, Op::sin}, {Kind::cos, Op::cos}, {Kind::exp, Op::exp}, {Kind::sqrt, Op::sqrt}, {Kind::abs, Op::abs}}};

Expression variable_node(std::size_t variable) { return {.op = Op::variable, .variable = variable}; }

/// A product, taken apart.
struct Factors {
  std::map<std::size_t, double> powers;  ///< By variable.
  std::vector<Expression> others;

  void collect(const Expression& factor) {
    const auto& operands = factor.operands;
    if (factor.op == Op::multiply) {
      for (const Expression& operand : operands) collect(operand);
    } else if (factor.op == Op::variable) {
      powers[factor.variable] += 1;
    } else if (factor.op == Op::power && operands[0].op == Op::variable && operands[1].op == Op::number &&
               operands[1].number >= 1 && operands[1].number < 1e9 && std::fmod(operands[1].number, 1) == 0) {
      powers[operands[0].variable] += operands[1].number;
    } else {
      others.push_back(factor);
    }
  }

  /// The product of the powers alone.
  Expression monomial() const {
    std::optional<Expression> product;
    for (const auto& [variable, power] : powers) {
      Expression factor = variable_node(variable);
      if (power != 1) factor = {.op = Op::power, .operands = {factor, {.number = power}}};
      product = product ? Expression{.op = Op::multiply, .operands = {*product, factor}} : factor;
    }
    return product.value_or(Expression{.number = 1});
  }
};

/// The same text for any order of an expression's factors.
std::string standard_name(const Expression& expression, std::span<const std::string> variables) {
  Factors factors;
  factors.collect(expression);
  std::multiset<std::string> others;
  for (const Expression& other : factors.others) others.insert(to_text(other, variables));
  others.erase("1");
  std::string name = to_text(factors.monomial(), variables);
  for (const std::string& other : others) name += "*(" + other + ")";
  return name;
}

bool has_variable(const Expression& expression) {
  return expression.op == Op::variable || std::ranges::any_of(expression.operands, has_variable);
}

void check_size(std::size_t variables, const LibrarySettings& settings) {
  if (settings.degree < 0) throw InputError(fmt::format("the degree must be 0 or more, not {}", settings.degree));
  const auto degree = static_cast<std::size_t>(settings.degree);
  double terms = 1;  // There are (variables + degree) choose degree monomials.
  for (std::size_t i = 1; i <= std::min(variables, degree); ++i) {
    terms = terms * static_cast<double>(std::max(variables, degree) + i) / static_cast<double>(i);
  }
  terms += static_cast<double>(variables * settings.functions.size() + settings.terms.size());
  const std::string subject = fmt::format("a library of degree {} in {} variables", degree, variables);
  limits::kTerms.check(terms, subject, "Lower model.degree, or name fewer data.states");
  limits::kDegree.check(settings.degree, subject);
  limits::kVariables.check(variables, subject);
}

}  // namespace

Library::Library(std::vector<std::string> variables, LibrarySettings settings)
    : variables_(std::move(variables)), settings_(std::move(settings)) {
  check_size(variables_.size(), settings_);
  const std::vector<std::string> names = symbols();
  for (const std::string& name : names) {
    if (std::ranges::count(variables_, name) > 1) throw InputError("two variables are named " + in_quotes(name));
    if (std::ranges::count(names, name) > 1)
      throw InputError("the constant " + in_quotes(name) + " has a variable's name");
  }
  add_monomials();
  add_functions();
  add_expressions();
}

std::vector<std::string> Library::symbols() const {
  std::vector<std::string> names = variables_;
  for (const Constant& constant : settings_.constants) names.push_back(constant.name);
  return names;
}

Expression Library::parse(std::string_view formula) const { return parse_expression(formula, symbols()); }

Expression Library::with_values(Expression tree) const {
  for (Expression& operand : tree.operands) operand = with_values(std::move(operand));
  if (tree.op != Op::variable || tree.variable < variables_.size()) return tree;
  const double value = settings_.constants[tree.variable - variables_.size()].value;
  const Expression size{.number = std::abs(value)};
  return value < 0 ? Expression{.op = Op::negate, .operands = {size}} : size;
}

/// A term is new if its `key` is, or without one its name.
void Library::add(Term term, const std::string& key) {
  terms_.push_back(std::move(term));
  const Expression tree = expression(size() - 1);
  terms_.back().name = to_text(tree, variables_);
  const std::string name = standard_name(tree, variables_);
  if (!index_.emplace(key.empty() ? name : key, size() - 1).second) return terms_.pop_back();
  index_.emplace(name, size() - 1);
}

void Library::add_monomials() {
  add({.kind = Kind::one});
  for (std::size_t parent = 0; parent < size() && terms_[parent].complexity < settings_.degree; ++parent) {
    // Factors never go back to an earlier variable, so each monomial arises once.
    const std::size_t factors = variables_.size() - (settings_.timed && parent > 0 ? 1 : 0);
    for (std::size_t v = terms_[parent].variable; v < factors; ++v) {
      add({.kind = parent == 0 ? Kind::variable : Kind::product,
           .variable = v,
           .parent = parent,
           .complexity = terms_[parent].complexity + 1});
      products_.push_back({static_cast<std::uint32_t>(parent), static_cast<std::uint32_t>(v)});
    }
  }
}

void Library::add_functions() {
  std::vector<std::string> known;
  known.reserve(kFunctions.size());
  for (const Function& function : kFunctions) known.emplace_back(function_name(function.op));
  for (const std::string& name : settings_.functions) {
    const auto found = std::ranges::find(known, name);
    if (found == known.end()) {
      throw InputError(fmt::format("no library function {}; {} (other formulas go in model.terms)", in_quotes(name),
                                   suggest(name, known)));
    }
    for (std::size_t v = 0; v + (settings_.timed ? 1 : 0) < variables_.size(); ++v) {
      add({.kind = kFunctions[found - known.begin()].kind, .variable = v, .complexity = 2});
    }
  }
}

void Library::add_expressions() {
  std::vector<Expression> formulas;
  for (const std::string& text : settings_.terms) {
    const Expression& formula = formulas.emplace_back(parse(text));
    const Expression tree = with_values(formula);
    if (!has_variable(tree) && tree != Expression{.number = 1}) {
      throw InputError("the term " + in_quotes(text) + " has no variable, and the library already holds the constant");
    }
    Factors factors;
    factors.collect(tree);
    double degree = 0;
    for (const auto& [variable, power] : factors.powers) degree += power;
    add({.kind = Kind::expression,
         .complexity = static_cast<int>(std::clamp(degree + 3 * static_cast<double>(factors.others.size()), 3.0, 6.0)),
         .expression = std::make_shared<Expression>(factors.others.empty() ? factors.monomial() : tree)},
        formula == tree ? "" : standard_name(formula, symbols()));
  }
  for (std::size_t c = 0; c < settings_.constants.size(); ++c) {
    if (std::ranges::none_of(formulas, [&](const Expression& tree) { return tree.involves(variables_.size() + c); }))
      throw InputError("no term in model.terms uses the constant " + in_quotes(settings_.constants[c].name));
  }
}

Expression Library::expression(std::size_t term) const {
  const Term& found = terms_[term];
  if (found.expression) return *found.expression;
  const auto function = std::ranges::find(kFunctions, found.kind, &Function::kind);
  if (function != kFunctions.end()) return {.op = function->op, .operands = {variable_node(found.variable)}};
  Factors factors;
  for (std::size_t p = term; p != 0; p = terms_[p].parent) factors.powers[terms_[p].variable] += 1;
  return factors.monomial();
}

std::optional<std::size_t> Library::find(std::string_view name) const {
  // Most names come from a model file, and need no parsing.
  auto found = index_.find(name);
  if (found != index_.end()) return found->second;
  try {
    found = index_.find(standard_name(parse(name), symbols()));
  } catch (const InputError&) {
    found = index_.find(spell_variable(name));
  }
  return found == index_.end() ? std::nullopt : std::optional(found->second);
}

void Library::evaluate(std::span<const double> point, std::span<double> features) const {
  if (terms_.empty()) return;
  features[0] = 1;
  std::size_t p = 1;
  for (const Product product : products_) features[p++] = features[product.parent] * point[product.variable];
  for (; p < size(); ++p) {
    const Term& term = terms_[p];
    const double x = point[term.variable];
    // clang-format off
    switch (term.kind) {
      case Kind::sin:  features[p] = std::sin(x); break;
      case Kind::cos:  features[p] = std::cos(x); break;
      case Kind::exp:  features[p] = std::exp(x); break;
      case Kind::sqrt: features[p] = x < 0 ? 0 : std::sqrt(x); break;
      case Kind::abs:  features[p] = std::abs(x); break;
      default:         features[p] = term.expression->value(point);
    }
    // clang-format on
  }
}

void Library::evaluate(std::span<const double> point, std::span<double> features, std::span<double> slopes) const {
  evaluate(point, features);
  const std::size_t width = variables_.size();
  std::fill_n(slopes.begin(), size() * width, 0.0);
  std::size_t p = 1;
  for (const Product product : products_) {
    double* row = &slopes[p++ * width];
    const double* parent = &slopes[product.parent * width];
    // The parent holds no variable later than this factor.
    for (std::size_t v = 0; v <= product.variable; ++v) row[v] = parent[v] * point[product.variable];
    row[product.variable] += features[product.parent];
  }
  for (; p < size(); ++p) {
    const Term& term = terms_[p];
    const double x = point[term.variable];
    double& slope = slopes[p * width + term.variable];
    // clang-format off
    switch (term.kind) {
      case Kind::sin:  slope = std::cos(x); break;
      case Kind::cos:  slope = -std::sin(x); break;
      case Kind::exp:  slope = features[p]; break;
      case Kind::sqrt: slope = x > 0 ? 0.5 / features[p] : 0; break;
      case Kind::abs:  slope = (x > 0) - (x < 0); break;
      default:         term.expression->add_slopes(point, 1, slopes.subspan(p * width, width));
    }
    // clang-format on
  }
}

}  // namespace amore
