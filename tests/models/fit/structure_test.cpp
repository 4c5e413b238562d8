// What a fit finds for itself on default settings, what a job keeps it from, and what it says of the result.
#include <cmath>

#include "models/assess/new_data.hpp"
#include "models/model/model_file.hpp"
#include "tests/models/fit/simulated.hpp"

namespace amore::testing {
namespace {

/// Series of 400 rows from random starts within `range` of `centre`, with a little noise on the first `recorded`
/// states.
template <class Rate>
Dataset plane_runs(Rate rate, double centre, double range, std::size_t recorded = 2) {
  Random random(2);
  Dataset all{.states = {"x", "y"}, .values = Matrix(0, recorded)};
  all.states.resize(recorded);
  for (std::size_t s = 0; s < 6; ++s) {
    std::array x{centre + random.uniform(-range, range), centre + random.uniform(-range, range)};
    all.series.push_back({all.rows(), 400, s});
    for (const double t : evenly(0.03, 400)) {
      all.time.push_back(t);
      all.values.append_row(std::span(x).first(recorded));
      integrate(x, t, 0.03, rate);
    }
  }
  return with_noise(std::move(all), 0.003);
}

Dataset pendulum() {
  return plane_runs([](double, auto z) { return std::array{z[1], -4 * std::sin(z[0]) - 0.2 * z[1]}; }, 0, 2);
}

/// dy/dt = 3 u(t - delay) - 2 y, under stairs.
Dataset lag(double delay) {
  std::array y{0.0};
  Random random(3);
  return sampled({"y"}, {"u"}, 2000, [&](double t) {
    const std::array row{y[0] + 0.002 * random.normal(), stairs(t)};
    integrate(y, t, 0.02,
              [&](double now, auto z) { return std::array{3 * stairs(std::max(now - delay, 0.0)) - 2 * z[0]}; });
    return row;
  });
}

TEST_CASE("The library widens by the term that the system has, unless the job names one", "[long]") {
  const Outcome sine(pendulum());
  check_modes(sine, {{{"x: y", 1}, {"y: sin(x)", -4}, {"y: y", -0.2}}}, 0.01);
  CHECK(sine.reasons.empty());
  CHECK(std::ranges::any_of(sine.result.rivals,
                            [](const Rival& one) { return one.kept && one.move == "sines and cosines"; }));

  const Outcome held(pendulum(), {.latent = 0, .widen = false});
  CHECK(held.result.model.library.settings() == LibrarySettings());
  CHECK_THAT(held.reasons, Mentions("model.degree"));
}

TEST_CASE("A cube is found where only the position was recorded", "[long]") {
  const auto rate = [](double, auto z) { return std::array{z[1], -z[0] - 0.8 * std::pow(z[0], 3) - 0.1 * z[1]}; };
  check_modes(Outcome(plane_runs(rate, 0, 2, 1)),
              {{{"x: x_dot", 1}, {"x_dot: x", -1}, {"x_dot: x^3", -0.8}, {"x_dot: x_dot", -0.1}}}, 0.02);
}

TEST_CASE("A constant inside a term is fitted to within its error, and kept to its bounds", "[long]") {
  const auto rate = [](double, auto z) { return std::array{0.5 - 2 * z[0] / (0.7 + z[0]), z[0] - z[1]}; };
  const Dataset data = plane_runs(rate, 3, 2.5);
  const auto fitted = [&](Constant guess) {
    const Outcome outcome(
        data, {.modes = 1, .library = {.degree = 1, .terms = {"x/(K+x)"}, .constants = {guess}}, .latent = 0});
    return outcome.result.model.library.settings().constants.at(0);
  };
  const Constant free = fitted({"K", 2});
  CHECK(free.standard_error < 0.01);
  CHECK(std::abs(free.value - 0.7) < 4 * free.standard_error);
  CHECK(fitted({"K", 2, 1}).value == 1);
  CHECK_THROWS_WITH(Outcome(data, {.library = {.terms = {"x^3"}, .constants = {{"K", 1}}}}), Mentions("'K'"));
}

TEST_CASE("A periodic drive is found with its frequency", "[long]") {
  const auto rate = [](double t, auto z) { return std::array{z[1], -z[0] - 0.5 * z[1] + std::cos(2.7 * t)}; };
  const Outcome outcome(plane_runs(rate, 0, 1));
  REQUIRE(outcome.modes.size() == 1);
  CHECK(outcome.modes[0].size() == 4);
  CHECK(outcome.result.model.library.settings().constants.at(0).value == Approx(2.7).epsilon(1e-3));
}

TEST_CASE("A dead time is found to a fraction of a step, unless the job gives it", "[long]") {
  const Outcome found(lag(0.207));
  check_modes(found, {{{"y: u", 3}, {"y: y", -2}}}, 0.01);
  CHECK(found.result.model.delay(0) == Approx(0.207).margin(0.002));
  CHECK(Outcome(lag(0)).result.model.delay(0) == 0);
  CHECK(Outcome(lag(0.207), {.modes = 1, .latent = 0, .widen = false, .delays = {{"u", 0.1}}}).result.model.delay(0) ==
        0.1);
  CHECK_THROWS_WITH(Outcome(lag(0), {.delays = {{"w", 1}}}), Mentions("'w'"));
}

TEST_CASE("Rules bound a coefficient, or its sign") {
  using Kind = TermRule::Kind;
  const auto fitted = [](std::vector<TermRule> rules) {
    const FitSettings settings{
        .modes = 1, .library = {.degree = 1}, .rules = std::move(rules), .latent = 0, .delays = {{"u", 0}}};
    return Outcome(lag(0), settings).modes.at(0);
  };
  CHECK(fitted({{.kind = Kind::at_most, .term = "u", .value = 2.9}}).at("y: u") == 2.9);
  CHECK(fitted({{.kind = Kind::at_least, .term = "u", .value = 0}}).at("y: u") == Approx(3).epsilon(0.01));
  CHECK(!fitted({{.kind = Kind::at_least, .term = "y", .value = 0}}).contains("y: y"));
  CHECK_THROWS_WITH(fitted({{.kind = Kind::at_least, .term = "y", .value = 1}, {.kind = Kind::at_most, .term = "y"}}),
                    Mentions("above its max"));
}

TEST_CASE("Rates that differ ten-thousandfold are one mode on a logarithmic clock", "[long]") {
  Dataset data{.states = {"a", "b"}, .values = Matrix(0, 2)};
  for (std::size_t s = 0; s < 6; ++s) {
    const double a = 1 + 0.3 * static_cast<double>(s), b = 0.1 * static_cast<double>(s % 3), moved = a * 1000 / 999.9;
    data.series.push_back({data.rows(), 150, s});
    for (int row = 0; row < 150; ++row) {
      const double t = data.time.emplace_back(1e-4 * (std::pow(1.088, row) - 1));
      data.values.append_row(
          std::array{a * std::exp(-1000 * t), (b + moved) * std::exp(-0.1 * t) - moved * std::exp(-1000 * t)});
    }
  }
  const Outcome outcome(with_noise(data, 0.002));
  check_modes(outcome, {{{"a: a", -1000}, {"b: a", 1000}, {"b: b", -0.1}}}, 0.02);
  CHECK(parse_model(model_text(outcome.result.model), "model.json").modes[0].implicit);
}

TEST_CASE("The implicit rule is of second order, and damps what the explicit one cannot follow") {
  Model model = Simulation{.states = {"x", "y"}, .equations = {{"x: x^2", -1}, {"y: y", -1e6}}}.model();
  model.modes[0].implicit = true;
  const auto end = [&](int substeps) {
    std::array point{1.0, 1.0};
    Flow(model).step(0, 0.5, {}, point, substeps);
    return point;
  };
  CHECK((end(16)[0] - 1 / 1.5) / (end(32)[0] - 1 / 1.5) == Approx(4).epsilon(0.1));
  CHECK(std::abs(end(1)[1]) < 1e-5);
}

TEST_CASE("A wrong model says why it is not trusted", "[long]") {
  SECTION("a missing input") {
    Dataset data = lag(0);
    Dataset alone =
        sampled({"y"}, {}, data.rows(), [&, row = 0](double) mutable { return std::array{data.values(row++, 0)}; });
    CHECK_THAT(Outcome(alone).reasons, Mentions("data.inputs"));
  }
  SECTION("series that differ") {
    Dataset data{.states = {"x"}, .values = Matrix(0, 1)};
    for (std::size_t s = 0; s < 4; ++s) {
      data.series.push_back({data.rows(), 200, s});
      for (const double t : evenly(0.02, 200)) {
        data.time.push_back(t);
        data.values.append_row(std::array{std::exp(s % 2 == 0 ? -t : -t / 3) * (1 + 0.1 * static_cast<double>(s))});
      }
    }
    CHECK_THAT(Outcome(data, {.latent = 0}).reasons, Mentions("series differ"));
  }
  SECTION("a random walk") {
    Random random(8);
    const Outcome outcome(
        sampled({"x"}, {}, 1500, [&, x = 0.0](double) mutable { return std::array{x += random.normal()}; }));
    CHECK(outcome.modes.size() == 1);
    CHECK_THAT(outcome.reasons, Mentions("trivial forecast"));
  }
}

TEST_CASE("The verdict is saved, and new data in other units gets a warning") {
  Generated made = hopper();
  const Outcome outcome(made.data);
  const Model model = parse_model(model_text(outcome.result.model), "model.json");
  CHECK(model.verdict.value().trusted());
  CHECK(outcome.result.validation.model.fit[0] > 99);
  CHECK(outcome.result.validation.linear.fit[0] < 90);
  CHECK(new_data_warnings(model, generate({.system = "hopper", .series = 4, .seed = 9}).data).empty());
  for (double& value : made.data.values.flat()) value *= 3.28;
  CHECK_THAT(new_data_warnings(model, made.data).at(0), Mentions("does not fit this data"));
}

}  // namespace
}  // namespace amore::testing
