// The choice of terms where there are many states and candidates.
#include "core/random.hpp"
#include "models/estimate/subset.hpp"
#include "tests/models/fit/simulated.hpp"

namespace amore::testing {
namespace {

/// Competing species, each of which feels itself and two others.
Coefficients food_web(const std::vector<std::string>& names) {
  Random random(3);
  Coefficients web;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const std::string equation = names[i] + ": ";
    web[equation + names[i]] = 0.5 + random.uniform();
    web[equation + names[i] + "^2"] = -0.8 - 0.7 * random.uniform();
    for (const std::size_t j : {(i + 1) % names.size(), (i + 4) % names.size()})
      web[equation + names[std::min(i, j)] + "*" + names[std::max(i, j)]] = (j % 2 == 0 ? 0.2 : -0.3);
  }
  return web;
}

std::vector<std::string> letters(char count) {
  std::vector<std::string> names;
  for (char i = 0; i < count; ++i) names.emplace_back(1, static_cast<char>('a' + i));
  return names;
}

const FitSettings kOneMode{.modes = 1};

}  // namespace

TEST_CASE("Backward elimination keeps the columns that only explain the target together") {
  // The target is a - b. Those two are nearly alike, and c alone is much nearer to it than either.
  Random random(1);
  Matrix rows(0, 5), gram(5, 5);
  for (int i = 0; i < 50; ++i) {
    const double common = random.normal(), apart = 0.01 * random.normal();
    rows.append_row(std::vector{apart + 0.002 * random.normal(), common + apart, common, 2 * common, apart});
  }
  add_gram(rows.flat(), gram);
  const std::vector<std::size_t> order = LeastSquares(gram, 4, 4).by_need();
  REQUIRE(order.size() == 3);  // The last column depends on the one before.
  CHECK(order.back() == 0);
}

TEST_CASE("Every term of twelve species is found in exact data") {
  const Simulation web{.states = letters(12), .equations = food_web(letters(12)), .times = evenly(0.05, 120)};
  check_modes(Outcome(web.runs(10, 0.1, 2), kOneMode), {web.equations}, 1e-6);
}

TEST_CASE("Every term of eight species is found under noise") {
  const Simulation web{.states = letters(8), .equations = food_web(letters(8)), .times = evenly(0.05, 100)};
  check_modes(Outcome(with_noise(web.runs(40, 0.1, 2), 0.002), kOneMode), {web.equations}, 0.05);
}

TEST_CASE("An equation may have more terms than its share of the screened library") {
  Simulation web{.states = letters(10), .equations = food_web(letters(10)), .times = evenly(0.05, 60)};
  for (std::size_t j = 1; j < 10; ++j) web.equations["a: " + web.states[j]] = 0.1 + 0.02 * static_cast<double>(j);
  check_modes(Outcome(web.runs(20, 0.1, 2), kOneMode), {web.equations}, 1e-6);
}

}  // namespace amore::testing
