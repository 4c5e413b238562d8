#include "core/library.hpp"

#include <cmath>
#include <set>

#include "core/error.hpp"
#include "core/expression.hpp"
#include "core/names.hpp"
#include "core/random.hpp"
#include "tests/catch.hpp"

namespace amore {
namespace {

using Names = std::vector<std::string>;

Names names_of(const Library& library) {
  Names names;
  for (const Term& term : library.terms()) names.push_back(term.name);
  return names;
}

TEST_CASE("a library lists monomials by degree, then functions, then expressions, each once") {
  const Library library({"l", "v"}, {2, {"cos", "cos"}, {"sin( l - v )", "v*l", "v * l**2", "cos(l)", "l/(1+l)"}});
  CHECK(names_of(library) ==
        Names{"1", "l", "v", "l^2", "l*v", "v^2", "cos(l)", "cos(v)", "sin(l-v)", "l^2*v", "l/(1+l)"});
  CHECK(library.find(" v * l ") == 4);
  CHECK(library.find("l*v*l") == 9);
  CHECK(library.find("sin(l - v)") == 8);
  CHECK_FALSE(library.find("sin(v-l)"));
  CHECK_FALSE(library.find("w"));
  CHECK(Library({"x"}, {0}).size() == 1);
  CHECK(Library({"x", "y"}, {1, {}, {"cos(x)*y"}}).find("y*cos(x)") == 3);
}

TEST_CASE("values match each term's tree, and slopes match finite differences") {
  const Library library({"x", "y", "z"}, {3,
                                          {"sin", "cos", "exp", "sqrt", "abs"},
                                          {"x/(3+y)", "-tan(x*y)", "atan(z)-tanh(x)", "log(2+x)^y", "sqrt(x)*sign(y)",
                                           "min(x,y)*max(y,2*z)", "abs(x-z)^1.5", "exp(-x^2)*cos(pi*sin(y))"}});
  const std::size_t size = library.size();
  Random random(1);
  std::vector<double> features(size), slopes(size * 3), above(size), below(size);
  for (int trial = 0; trial < 10; ++trial) {
    const std::vector point{random.uniform(-1, 1), random.uniform(-1, 1), random.uniform(-1, 1)};
    library.evaluate(point, features, slopes);
    for (std::size_t v = 0; v < 3; ++v) {
      auto moved = point;
      moved[v] = point[v] + 1e-6;
      library.evaluate(moved, above);
      moved[v] = point[v] - 1e-6;
      library.evaluate(moved, below);
      for (std::size_t p = 0; p < size; ++p) {
        INFO(library.terms()[p].name);
        REQUIRE(features[p] == Approx(library.expression(p).value(point)));
        REQUIRE(slopes[p * 3 + v] == Approx((above[p] - below[p]) / 2e-6).margin(1e-6));
      }
    }
  }
}

TEST_CASE("expressions follow the usual precedence and print as they parse") {
  const Names variables{"x", "y"};
  const std::vector point{2.0, 3.0};
  const auto [text, value] = GENERATE(table<std::string, double>({{"-x^2", -4},
                                                                  {"(-x)^2", 4},
                                                                  {"x^y^2", 512},
                                                                  {"(x^y)^2", 64},
                                                                  {"x^-1", 0.5},
                                                                  {"x-(y-1)", 0},
                                                                  {"x-y-1", -2},
                                                                  {"y/(x*y)", 0.5},
                                                                  {"y/x*y", 4.5},
                                                                  {"sqrt(x-y)", 0},
                                                                  {"1e-07*max(x,y)", 3e-7}}));
  const Expression tree = parse_expression(text, variables);
  CHECK(tree.value(point) == Approx(value));
  CHECK(to_text(tree, variables) == text);
}

TEST_CASE("any variable names give unique terms that are found again") {
  const Library library({"a", "b", "a*b", "1", "Channel 1 (V)", "Channel 1", "sin(a)", "sin", "`", "pi", "a)", "θ", ""},
                        {2, {"sin"}, {"`a*b`/Channel 1 (V)"}});
  const Names names = names_of(library);
  CHECK(std::set(names.begin(), names.end()).size() == 105 + 13 + 1);
  for (std::size_t p = 0; p < names.size(); ++p) {
    REQUIRE(library.find(names[p]) == p);
    REQUIRE(parse_expression(names[p], library.variables()) == library.expression(p));
  }
  CHECK(names[3] == "`a*b`");
  CHECK(names[5] == "Channel 1 (V)");
  CHECK(Library({"a (m/s)"}, {}).find("a (m/s)") == 1);
}

TEST_CASE("a bad library is refused with the cause") {
  const auto with_term = [](const std::string& text) { return Library({"speed"}, {1, {}, {text}}); };
  CHECK_THROWS_WITH(with_term("sin(sped)"), Mentions("character 5") && Mentions("did you mean 'speed'"));
  CHECK_THROWS_WITH(with_term("2 speed"), Mentions("expected an operator"));
  CHECK_THROWS_WITH(with_term("(speed"), Mentions("expected ')'"));
  CHECK_THROWS_WITH(with_term("2*3"), Mentions("has no variable"));
  CHECK_THROWS_WITH(with_term(std::string(100000, '(')), Mentions("levels of nesting"));
  std::string chain = "speed";
  for (int i = 0; i < 1000; ++i) chain += "+1";
  CHECK_THROWS_WITH(with_term(chain), Mentions("levels of nesting"));
  CHECK_THROWS_WITH(Library({"x"}, {2, {"sine"}}), Mentions("did you mean 'sin'"));
  CHECK_THROWS_AS(Library({"x", "x"}, {}), InputError);

  Names many;
  for (int i = 0; i < 50; ++i) many.push_back("x" + std::to_string(i));
  CHECK_THROWS_WITH(Library(many, {10}), Mentions("75394027566 terms; the limit is 5000"));
}

TEST_CASE("the nearest name is suggested only when it is near") {
  const Names known{"degree", "max_modes", "functions", "t"};
  CHECK(nearest_name("degere", known) == "degree");
  CHECK(nearest_name("MaxModes", known) == "max_modes");
  CHECK(nearest_name("func", known) == "functions");
  CHECK(nearest_name("x", known).empty());
}

}  // namespace
}  // namespace amore
