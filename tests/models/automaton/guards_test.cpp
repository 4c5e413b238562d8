// The shapes of guards, exits that are learned together, and the errors of their numbers.
#include <numbers>

#include "models/automaton/covariance.hpp"
#include "models/automaton/explain.hpp"
#include "models/automaton/polish.hpp"
#include "models/forecast/forecast.hpp"
#include "models/model/model_file.hpp"
#include "models/model/parameters.hpp"
#include "models/model/text.hpp"
#include "tests/catch.hpp"
#include "tests/models/automaton/known_systems.hpp"

namespace amore::testing {
namespace {

using Kind = Parameter::Kind;

Model relearned(const Model& model, const std::vector<std::vector<double>>& starts, std::size_t rows) {
  return explained(model, record(model, grid(model, starts, rows)));
}

/// A spring that is pushed in mode 1.
Model pushed_spring() {
  return model_of({"x", "y"},
                  {{{{"y", 1}}, {{"x", -1}, {"y", -0.1}}}, {{{"y", 1}}, {{"1", 0.4}, {"x", -1}, {"y", -0.1}}}}, 0.02);
}

/// Mode 1 holds where `sum` exceeds `above`.
void add_region(Model& model, Sum sum, double above, bool sampled = false) {
  add_guard(model, 0, 1, sum, above).sampled = sampled;
  for (auto& term : sum) term.second = -term.second;
  add_guard(model, 1, 0, sum, -above).sampled = sampled;
}

TEST_CASE("exits that share a condition are told apart, with no gap between them", "[guards]") {
  Model model =
      model_of({"T", "c"}, {{{{"1", 3}}, {}}, {{{"1", -6}}, {{"1", -1.3}}}, {{{"1", -4}}, {{"1", 0.7}}}}, 0.02);
  add_guard(model, 0, 1, {{"T", 1}}, 5).guard.push_back({terms(model, {{"c", 1}}), 2});
  add_guard(model, 0, 2, {{"T", 1}}, 5).guard.push_back({terms(model, {{"c", -1}}), -2});
  for (const std::size_t from : {1, 2}) add_guard(model, from, 0, {{"T", -1}}, -1);
  CHECK(rules(relearned(model, starts_between({-1, 0.5}, {0.9, 4}, 6), 600)) == rules(model));
}

TEST_CASE("a circle off the origin, whose squares the equations' library lacks", "[guards]") {
  Model model = pushed_spring();
  add_region(model, {{"x", 2}, {"y", 1}, {"x^2", -1}, {"y^2", -1}}, 0.61, GENERATE(false, true));
  const Dataset data = record(model, grid(model, starts_between({-2.2, -0.5}, {-0.8, 0.5}, 20), 700));
  Model linear = blank_model(Library({"x", "y"}, {.degree = 1}), 2, 2);
  linear.time_step = model.time_step;
  linear.measurement_variance = model.measurement_variance;
  linear.degrees_of_freedom = model.degrees_of_freedom;
  for (std::size_t k = 0; k < 2; ++k) {
    linear.modes[k].substeps = model.modes[k].substeps;
    for (std::size_t m = 0; m < 2; ++m) {
      std::ranges::copy(model.modes[k].coefficients.row(m).first(3), linear.modes[k].coefficients.row(m).begin());
    }
  }
  const Model found = explained(linear, data);
  CHECK(rules(found) == rules(model));
  CHECK(found.library.size() == 3);

  const Model saved = parse_model(model_text(found), "model.json");
  CHECK(model_text(saved) == model_text(found));
  const Dataset start = grid(model, {{-1.5, 0}}, 700);
  CHECK(simulate(found, start, {})[0].modes == simulate(model, start, {})[0].modes);
  CHECK(simulate(saved, start, {})[0].states == simulate(found, start, {})[0].states);
}

TEST_CASE("a box is entered by one guard, and left by any of its faces", "[guards]") {
  Model model = model_of({"x", "y", "u", "w"}, {{{{"u", 1}}, {{"w", 1}}}, {{{"u", 2}}, {{"w", 2}}}}, 0.02);
  Transition enter{.from = 0, .to = 1};
  for (const auto& [name, sign, level] : {std::tuple("x", 1.0, 1.0), {"x", -1, 0.5}, {"y", 1, 0.7}, {"y", -1, 0.8}}) {
    add_guard(model, 1, 0, {{name, sign}}, level);
    enter.guard.push_back({terms(model, {{name, -sign}}), -level});
  }
  model.automaton.transitions.push_back(enter);
  const auto crossing = [](std::size_t count) {
    std::vector<std::vector<double>> starts;
    for (const std::vector<double>& draw : starts_between({0, -0.5}, {6.283, 0.5}, count)) {
      const double from = draw[0], towards = from + draw[1];
      starts.push_back({2 * std::cos(from), 2 * std::sin(from), -std::cos(towards), -std::sin(towards)});
    }
    return starts;
  };
  const Model found = relearned(model, crossing(60), 180);
  INFO(Catch::Detail::stringify(rules(found)));
  CHECK(std::ranges::count_if(found.automaton.transitions, [](const Transition& one) { return !one.guard.empty(); }) ==
        5);
  const Dataset more = grid(model, crossing(120), 180);
  const std::vector<Simulation> ours = simulate(found, more, {.mode = 0}), theirs = simulate(model, more, {.mode = 0});
  CHECK(std::ranges::equal(ours, theirs, {}, &Simulation::modes, &Simulation::modes));
}

TEST_CASE("a slanted line is preferred to a threshold that nearly fits", "[guards]") {
  Model model = pushed_spring();
  add_region(model, {{"x", 1}, {"y", 0.05}}, 0.3, GENERATE(false, true));
  CHECK(rules(relearned(model, starts_between({-3, -1}, {-1, 1}, 12), 900)) == rules(model));
}

TEST_CASE("the place where a motion happens to turn is not taken for its cause", "[guards]") {
  // With friction, under a drive that repeats exactly, the position is the same at every reversal.
  Model model = model_of({"q", "v", "u"},
                         {{{{"v", 1}}, {{"1", -0.2}, {"q", -1}, {"v", -1}, {"u", 1}}},
                          {{{"v", 1}}, {{"1", 0.2}, {"q", -1}, {"v", -1}, {"u", 1}}}},
                         0.02);
  add_region(model, {{"v", -1}}, 0);
  Dataset data = grid(model, {{0, 0.1, 0}}, 4500);
  for (std::size_t row = 0; row < data.rows(); ++row)
    data.values(row, 2) = 2 * std::sin(2 * std::numbers::pi * static_cast<double>(row) / 300);
  data = subset(record(model, data), std::vector{Series{3000, 1500}});
  CHECK(rules(explained(model, data)) == rules(model));
}

TEST_CASE("a reset at a sample, after or before the row is recorded", "[resets]") {
  Model model = ball();
  Transition& bounce = model.automaton.transitions[0];
  bounce.sampled = true;
  bounce.before_sample = GENERATE(false, true);
  bounce.reset = {{0, terms(model, {})}, {1, terms(model, {{"v", -0.9}})}};
  const Model found = relearned(model, starts_between({1, -2}, {2, 2}, 6), 400);
  CHECK(rules(found) == rules(model));
  CHECK(parse_model(model_text(found), "model.json").automaton == found.automaton);
}

TEST_CASE("a mass that sticks is let go by the force, and turns back or stays by it too", "[guards]") {
  const auto slipping = [](double friction) {
    return std::vector<Sum>{{{"v", 1}}, {{"1", friction}, {"x", -2}, {"v", -1}, {"u", 1}}};
  };
  Model model = model_of({"x", "v", "u"}, {{{}, {}}, slipping(-0.5), slipping(0.5)}, 0.02);
  for (const auto& [mode, sign] : {std::pair(1, 1.0), {2, -1.0}}) {
    add_guard(model, 0, mode, {{"x", -2 * sign}, {"u", sign}}, 0.8);
    add_guard(model, mode, 0, {{"v", -sign}}, 0).guard.push_back({terms(model, {{"x", -2 * sign}, {"u", sign}}), -0.8});
    add_guard(model, mode, 3 - mode, {{"v", -sign}}, 0)
        .guard.push_back({terms(model, {{"x", 2 * sign}, {"u", -sign}}), 0.8});
  }
  const auto driven = [&](double pace) {
    Dataset data = grid(model, {{0, 0, 0}}, 8000);
    for (std::size_t row = 0; row < data.rows(); ++row) {
      data.values(row, 2) = 1.2 * std::sin(pace * data.time[row]) + 0.9 * std::sin(1.13 * data.time[row]);
    }
    return data;
  };
  const Model found = explained(model, record(model, driven(0.47)));
  INFO(Catch::Detail::stringify(rules(found)));
  const Simulation ours = simulate(found, driven(0.31), {.mode = 0})[0],
                   theirs = simulate(model, driven(0.31), {.mode = 0})[0];
  REQUIRE(ours.stop == Stop::none);
  double worst = 0;
  for (std::size_t row = 0; row < 8000; ++row)
    worst = std::max(worst, std::abs(ours.states(row, 0) - theirs.states(row, 0)));
  CHECK(worst < 1e-3);
}

TEST_CASE("free runs through the events polish a noisy ball, to within its stated errors", "[polish]") {
  Model model = ball();
  Dataset data = record(model, grid(model, starts_between({5, 0}, {15, 5}, 6), 600));
  add_noise(model, data, {0.03, 0.06});
  model.modes[0].coefficients(1, 0) = -9.8;
  Model rough = explained(model, data);
  const Parameter gravity{Kind::coefficient, 0, 1, 0}, floor{Kind::threshold}, bounce{Kind::reset, 0, 1, 2};
  rough.automaton.covariances.push_back({{gravity}, Matrix(1, 1, 0.01)});
  Model fine = polish(rough, data, std::vector(data.rows(), 0));
  for (const auto& [parameter, truth] : {std::pair(gravity, -9.81), {floor, 0.0}, {bounce, -0.8}}) {
    const double error = standard_error(fine.automaton, parameter);
    CAPTURE(truth, error);
    CHECK(*find_parameter(fine, parameter) == Approx(truth).margin(3 * error));
    CHECK(error < standard_error(rough.automaton, parameter) / 2);
  }
  CHECK(fine.modes[0].standard_error(1, 0) == standard_error(fine.automaton, gravity));
  CHECK_THAT(reset_text(fine, fine.automaton.transitions[0], StandardErrors::shown), Mentions("±"));
}

TEST_CASE("a free run's interval carries the errors of coefficients and thresholds", "[forecast]") {
  Model model = model_of({"x"}, {{{{"1", 1}}}, {{}}}, 0.1);
  add_guard(model, 0, 1, {{"x", 1}}, 5);
  model.switching.initial = {1, 0};
  model.automaton.covariances = {{{{Kind::coefficient}}, Matrix(1, 1, 0.05)}, {{{Kind::threshold}}, Matrix(1, 1, 0.2)}};
  const Forecast found = forecast(model, grid(model, {{0}}, 100), {.kind = ForecastSettings::Kind::multi_step});
  CHECK(found.upper(20, 0) - found.lower(20, 0) == Approx(3.92 * 2 * 0.05).epsilon(0.2));
  CHECK(found.upper(99, 0) - found.lower(99, 0) == Approx(3.92 * 0.2).epsilon(0.2));
  CHECK(found.point(99, 0) == Approx(5));
}

TEST_CASE("coefficients are as correlated as their normal equations say", "[polish]") {
  Model model = hopper();
  model.modes[1].standard_error(1, 0) = 0.2;
  model.modes[1].standard_error(1, 1) = 0.5;
  NormalEquations normal({{1, 0}, {1, 1}}, model.modes[1].coefficients);
  normal.gram(0, 0) = normal.gram(1, 1) = 10;
  normal.gram(0, 1) = normal.gram(1, 0) = 9;
  add_coefficient_covariance(model, 1, normal);
  const Matrix& root = model.automaton.covariances.at(0).root;
  CHECK(standard_error(model.automaton, {Kind::coefficient, 1, 1, 1}) == Approx(0.5));
  CHECK(root(0, 0) * root(1, 0) + root(0, 1) * root(1, 1) == Approx(-0.9 * 0.2 * 0.5));
}

TEST_CASE("a model file still opens once its guards are deleted", "[guards]") {
  Model found = relearned(ball(), {{10, 15}}, 1001);
  REQUIRE(standard_error(found.automaton, {Kind::threshold}) > 0);
  found.automaton.transitions.clear();
  CHECK(standard_error(parse_model(model_text(found), "model.json").automaton, {Kind::threshold}) == 0);
}

}  // namespace
}  // namespace amore::testing
