#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace amore {

struct Expression;

/// A number inside terms, such as K in `x/(K+x)`, which is fitted.
struct Constant {
  std::string name;
  double value = 0;
  double min = -std::numeric_limits<double>::infinity();
  double max = std::numeric_limits<double>::infinity();
  double standard_error = 0;

  bool operator==(const Constant&) const = default;
};

/// Which candidate functions a library holds.
struct LibrarySettings {
  int degree = 2;                      ///< All monomials up to this degree.
  std::vector<std::string> functions;  ///< Of sin, cos, exp, sqrt and abs: each is applied to each variable.
  std::vector<std::string> terms;      ///< Expressions in the variables, such as `sin(x-y)` or `x/(1+x)`.
  std::vector<Constant> constants;     ///< Which those expressions may name.
  bool timed = false;                  ///< Whether the last variable is the time, which has no products or functions.

  bool operator==(const LibrarySettings&) const = default;
};

/// One candidate function.
struct Term {
  enum class Kind { one, variable, product, sin, cos, exp, sqrt, abs, expression };

  Kind kind = Kind::one;
  std::size_t variable = 0;  ///< The variable itself, a function's argument, or a product's last factor.
  std::size_t parent = 0;    ///< A product is the earlier term `parent` times `variable`.
  int complexity = 0;        ///< A monomial's degree; 2 for a function, 3 to 6 for an expression. Lower wins a tie.
  std::string name;          ///< `1`, `l`, `l^2*v`, `cos(l)`; unique in its library.
  std::shared_ptr<const Expression> expression;
};

/// The candidate functions Theta(x), in double precision: 1, the variables, the other monomials by degree, the
/// functions, the expressions. So term 0 is the constant, and at degree 1 or more term 1 + v is variable v.
class Library {
 public:
  Library() = default;
  /// Throws InputError on an unknown function, a bad expression, or, before building it, too large a library.
  /// A function or expression that the library already holds is not added again. In a term, a constant stands as its
  /// value; which terms there are does not depend on that value.
  Library(std::vector<std::string> variables, LibrarySettings settings);

  const std::vector<std::string>& variables() const { return variables_; }
  const LibrarySettings& settings() const { return settings_; }
  const std::vector<Term>& terms() const { return terms_; }
  std::size_t size() const { return terms_.size(); }

  /// The term of that name, whatever the spacing and the order of its factors.
  std::optional<std::size_t> find(std::string_view name) const;
  /// A formula as a tree in which constant c is the variable `variables().size() + c`.
  Expression parse(std::string_view formula) const;
  /// Any term as a tree, for printers. A monomial is a product of powers, as in its name.
  Expression expression(std::size_t term) const;

  /// features[p] = Theta_p(point). The square root of a negative number counts as 0.
  void evaluate(std::span<const double> point, std::span<double> features) const;
  /// Also slopes[p * variables + v], the derivative of term p with respect to variable v.
  void evaluate(std::span<const double> point, std::span<double> features, std::span<double> slopes) const;

 private:
  /// A monomial as an earlier one times a variable. These lie side by side, apart from the names, for evaluate().
  struct Product {
    std::uint32_t parent;
    std::uint32_t variable;
  };

  void add_monomials();
  void add_functions();
  void add_expressions();
  void add(Term term, const std::string& key = {});
  /// The variables, and then the constants.
  std::vector<std::string> symbols() const;
  Expression with_values(Expression tree) const;

  std::vector<std::string> variables_;
  LibrarySettings settings_;
  std::vector<Term> terms_;
  std::vector<Product> products_;                          ///< Terms 1, 2, ...
  std::map<std::string, std::size_t, std::less<>> index_;  ///< By name, with the factors in a standard order.
};

}  // namespace amore
