// Recordings whose rows are not the state, each through a whole fit.
#include <array>
#include <cmath>
#include <numbers>

#include "core/error.hpp"
#include "core/metrics.hpp"
#include "core/random.hpp"
#include "models/forecast/forecast.hpp"
#include "models/forecast/simulate.hpp"
#include "models/inference/noise_level.hpp"
#include "models/inference/observations.hpp"
#include "models/model/model_file.hpp"
#include "tests/models/fit/simulated.hpp"

namespace amore::testing {
namespace {

constexpr double kTurn = 2 * std::numbers::pi;

/// The position of y'' = -16 y - 0.8 y' + 10 u under those stairs, plus `feedthrough` times u and some noise.
Dataset driven_spring(double feedthrough, std::size_t rows = 1500) {
  Random random(1);
  std::array x{0.0, 0.0};
  return sampled({"y"}, {"u"}, rows, [&](double t) {
    const std::array row{x[0] + feedthrough * stairs(t) + 1e-3 * random.normal(), stairs(t)};
    integrate(x, t, 0.02, [&](double, auto z) { return std::array{z[1], -16 * z[0] - 0.8 * z[1] + 10 * row[1]}; });
    return row;
  });
}

double free_run_error(const Model& model, const Dataset& data) {
  const Forecast run =
      forecast(model, data, {.kind = ForecastSettings::Kind::multi_step, .context = 50, .samples = 21});
  double squares = 0;
  for (std::size_t row = 50; row < data.rows(); ++row) squares += std::pow(run.point(row, 0) - data.values(row, 0), 2);
  return std::sqrt(squares / static_cast<double>(data.rows() - 50));
}

TEST_CASE("A latent state is found as the derivative that it is, with any feedthrough", "[long]") {
  const double feedthrough = GENERATE(0.0, 0.5);
  const Dataset data = driven_spring(feedthrough);
  const Outcome outcome(data, {.latent = 1});
  check_modes(outcome, {{{"y: y_dot", 1}, {"y_dot: y", -16}, {"y_dot: y_dot", -0.8}, {"y_dot: u", 10}}}, 2e-3);
  const Model model = parse_model(model_text(outcome.result.model), "model.json");
  REQUIRE(model.has_feedthrough() == (feedthrough != 0));
  if (feedthrough != 0) CHECK(model.modes[0].coefficients(2, *model.library.find("u")) == Approx(0.5).epsilon(2e-3));
  CHECK(model.automaton.transitions.empty());
  CHECK(free_run_error(model, data) < 1.2e-3);
}

TEST_CASE("A latent state goes to the column that needs it", "[long]") {
  const Dataset spring = driven_spring(0);
  double lag = 0;
  Random random(2);
  const Dataset data = sampled({"a", "y"}, {"u"}, spring.rows(), [&, row = std::size_t{0}](double t) mutable {
    const std::array cells{lag + 1e-3 * random.normal(), spring.values(row++, 0), stairs(t)};
    lag = stairs(t) + (lag - stairs(t)) * std::exp(-0.02);
    return cells;
  });
  check_modes(
      Outcome(data, {.library = {.degree = 1}, .latent = 1}),
      {{{"a: a", -1}, {"a: u", 1}, {"y: y_dot", 1}, {"y_dot: y", -16}, {"y_dot: y_dot", -0.8}, {"y_dot: u", 10}}},
      5e-3);
}

TEST_CASE("More latent states than the data supports give a note and a model that still runs", "[long]") {
  const Dataset data = driven_spring(0, 600);
  const Outcome outcome(data, {.max_modes = 1, .library = {.degree = 1}, .latent = 4});
  CHECK_THAT(outcome.notes, Mentions("lower model.latent"));
  CHECK(free_run_error(outcome.result.model, data) < 0.01);
  CHECK_THAT(Outcome(data, {.max_modes = 1, .library = {.degree = 1}, .latent = 1}).notes, !Mentions("model.latent"));
  const TermRule doubled{.kind = TermRule::Kind::fix, .state = "y", .term = "z1", .value = 2};
  CHECK_THROWS_WITH(Outcome(data, {.rules = {doubled}, .latent = 1}), Mentions("which is 1"));
  CHECK_THROWS_WITH(Outcome(driven_spring(0, 30), {.latent = 4}), Mentions("takes at least 50 steps"));
}

TEST_CASE("A latent state that runs away does not take the filter with it") {
  Model model = blank_model(Library({"y", "z"}, {}), 2, 1);
  model.latent = 1;
  model.measurement_variance = {1e-6, 1};
  model.modes[0].coefficients(0, 2) = 1;
  model.modes[0].coefficients(1, *model.library.find("z^2")) = 1e4;
  const Dataset data = sampled({"y"}, {}, 200, [](double t) { return std::array{t}; });
  const Forecast next = forecast(model, data, {});
  std::size_t near = 0;
  for (std::size_t row = 100; row < data.rows(); ++row)
    near += std::abs(next.point(row, 0) - data.values(row, 0)) < 0.1;
  CHECK(near >= 30);
}

TEST_CASE("Columns at different rates, or never on the same row, give the same equations", "[long]") {
  Generated made = generate({.series = 12, .rows = 300, .noise = 0.002});
  const bool staggered = GENERATE(false, true);
  for (std::size_t row = 0; row < made.data.rows(); ++row) {
    if (staggered) made.data.values(row, row % 2) = NAN;
    if (!staggered && row % 3 != 0) made.data.values(row, 1) = NAN;
  }
  const Outcome outcome(made.data);
  check_modes(outcome, hopper_modes(), 0.01);
  CHECK(score_segmentation(made.labels, outcome.result.segmentation.modes).accuracy > 0.98);
}

TEST_CASE("Noise that is a share of the reading makes no modes, and intervals follow it", "[long]") {
  Random random(4);
  std::array x{6.0, 1.0};
  const Dataset data = sampled({"x", "y"}, {}, 1500, [&](double t) {
    const std::array row{x[0] * (1 + 0.04 * random.normal()), x[1] * (1 + 0.04 * random.normal())};
    integrate(x, t, 0.02, [](double, auto z) { return std::array{z[0] * (1.5 - z[1]), z[1] * (z[0] - 2)}; });
    return row;
  });
  const Outcome outcome(data);
  check_modes(outcome, {{{"x: x", 1.5}, {"x: x*y", -1}, {"y: y", -2}, {"y: x*y", 1}}}, 0.01);

  const Forecast next = forecast(parse_model(model_text(outcome.result.model), "model.json"), data, {.context = 50});
  double large = 0, covered = 0;
  for (std::size_t row = 50; row < data.rows(); ++row) {
    if (data.values(row, 0) < 4) continue;
    ++large;
    covered += next.lower(row, 0) <= data.values(row, 0) && data.values(row, 0) <= next.upper(row, 0);
  }
  CHECK(covered / large > 0.88);
}

TEST_CASE("A wrapped angle is one state, and its forecasts wrap as it does") {
  const auto [low, period] = GENERATE(table<double, double>({{-kTurn / 2, kTurn}, {0, 360}}));
  const double scale = period / kTurn;
  const auto wrapped = [&, low = low, period = period](double angle) {
    return angle - period * std::floor((angle - low) / period);
  };
  const Dataset data = sampled({"a", "w"}, {}, 600, [&](double t) {
    return std::array{wrapped(scale * (4 * t + 2 * std::exp(-t / 2))), scale * (4 - std::exp(-t / 2))};
  });
  const Outcome outcome(data, {.library = {.degree = 1}});
  check_modes(outcome, {{{"a: w", 1}, {"w: 1", 2 * scale}, {"w: w", -0.5}}});
  const Model& model = outcome.result.model;
  CHECK(model.wrap(0).inside(low) == 0);
  CHECK(free_run_error(model, data) < 1e-6 * scale);
  CHECK(simulate(model, data, {})[0].states(599, 0) == Approx(data.values(599, 0)));
}

TEST_CASE("Rows at one time that fill different columns are one row") {
  const Dataset whole = hopper().data;
  Dataset split{.states = whole.states, .values = Matrix(0, 2)};
  for (const Series& series : whole.series) {
    split.series.push_back({split.rows(), 2 * series.length, series.scene});
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      split.time.insert(split.time.end(), 2, whole.time[row]);
      split.values.append_row(std::array<double, 2>{whole.values(row, 0), NAN});
      split.values.append_row(std::array<double, 2>{NAN, whole.values(row, 1)});
    }
  }
  const Outcome outcome(split);
  CHECK(model_text(outcome.result.model) == model_text(Outcome(whole).result.model));
  REQUIRE(outcome.result.segmentation.modes.size() == split.rows());
  CHECK(segment(outcome.result.model, split).modes == outcome.result.segmentation.modes);
}

TEST_CASE("An input at a lower rate is interpolated in forecasts as in the fit, and one that starts late is not 0") {
  Dataset data = sampled({"x"}, {"u"}, 601, [](double t) {
    return std::array{100 + (std::cos(3 * t) + 3 * std::sin(3 * t)) / 10 + std::exp(-t), 100 + std::cos(3 * t)};
  });
  for (std::size_t row = 1; row < data.rows(); row += 2) data.values(row, 1) = NAN;
  const Outcome outcome(data, {.library = {.degree = 1}});
  const Model& model = outcome.result.model;
  REQUIRE(model.modes.size() == 1);
  CHECK(model.modes[0].coefficients(0, *model.library.find("u")) == Approx(1).epsilon(1e-3));
  CHECK(free_run_error(model, data) < 1e-3);  // Holding the input gives 6e-3.
  data.values(0, 1) = NAN;
  CHECK(forecast(model, data, {}).point(1, 0) == Approx(data.values(1, 0)).margin(1e-3));
}

TEST_CASE("Resets and square waves of nearly a turn, and noise that fills one, are no angles") {
  Random random(3);
  const Dataset data = sampled({"saw", "square", "hiss"}, {}, 600, [&](double t) {
    return std::array{std::fmod(3 * t, 5.8), (std::sin(9 * t) > 0 ? 5.2 : 0) + 0.02 * random.normal(),
                      random.uniform(0, kTurn)};
  });
  CHECK(find_angles(data).empty());
}

TEST_CASE("Each input is found to be held, linear or smooth between rows, unless the job says") {
  const auto knot = [](double row) { return Random(static_cast<std::uint64_t>(row)).uniform(-1, 1); };
  std::array x{0.0};
  double row = 0;
  const Dataset data = sampled({"x"}, {"held", "joined", "wave"}, 800, [&](double t) {
    const std::array cells{x[0], knot(row + 1000), knot(row), std::sin(25 * t) + std::cos(11 * t)};
    integrate(x, t, 0.02, [&](double now, auto z) {
      const double joined = std::lerp(cells[2], knot(row + 1), (now - t) / 0.02);
      return std::array{-z[0] + 3 * cells[1] + joined + 2 * (std::sin(25 * now) + std::cos(11 * now))};
    });
    ++row;
    return cells;
  });
  const Outcome found(data, {.max_modes = 1, .library = {.degree = 1}});
  CHECK(found.result.model.integrator.between == std::vector{Between::hold, Between::linear, Between::smooth});
  check_modes(found, {{{"x: x", -1}, {"x: held", 3}, {"x: joined", 1}, {"x: wave", 2}}});
  const Outcome told(data,
                     {.max_modes = 1, .library = {.degree = 1}, .latent = 0, .between = {{"wave", Between::linear}}});
  CHECK(told.result.model.integrator.of(2) == Between::linear);
  CHECK_THROWS_WITH(Outcome(data, {.between = {{"waves", Between::hold}}}), Mentions("not an input"));
}

TEST_CASE("A sensor's step is found under rounded digits, and a steady rate is not taken for one") {
  const Dataset data = sampled({"coarse", "ramps", "noisy"}, {}, 900, [random = Random(4)](double t) mutable {
    const double level = 0.3223 * std::round((50 - 30 * std::exp(-t / 6)) / 0.3223);
    return std::array{std::round(100 * level) / 100, std::abs(std::fmod(t, 0.4) - 0.2), random.normal()};
  });
  CHECK(resolution(data, data.series, 0) == Approx(0.3223).epsilon(0.02));
  CHECK(resolution(data, data.series, 1) == 0);
  CHECK(resolution(data, data.series, 2) == 0);
}

TEST_CASE("A relay shows in a noisy position that is read thousands of times in a swing", "[long]") {
  Random random(5);
  std::array x{-1.5, 0.0};
  double push = 2;
  const Dataset data = sampled({"x"}, {}, 40000, [&](double t) {
    push = x[0] > 0.5 ? -2 : x[0] < -0.5 ? 2 : push;
    integrate(x, t, 0.0008, [&](double, auto z) { return std::array{z[1], push - 3 * z[0] - 0.5 * z[1]}; });
    return std::array{x[0] + 0.01 * random.normal()};
  });
  Outcome outcome(data, {.library = {.degree = 1}, .second_order = true});
  REQUIRE(outcome.modes.size() == 2);
  if (outcome.modes[0]["x_dot: 1"] < 0) std::swap(outcome.modes[0], outcome.modes[1]);
  const auto mode = [](double sign) {  // The rows' clock runs 25 times as fast.
    return Coefficients{
        {"x: x_dot", 1}, {"x_dot: 1", sign * 2 / 625}, {"x_dot: x", -3.0 / 625}, {"x_dot: x_dot", -0.02}};
  };
  check_modes(outcome, {mode(1), mode(-1)}, 0.05);
}

TEST_CASE("Approximate equations are fitted by their free run", "[long]") {
  // Two lags in series, with the first not recorded, and a model that has room for one.
  Random random(6);
  std::array x{0.0, 0.0};
  const Dataset data = sampled({"y"}, {"u"}, 6000, [&](double t) {
    const std::array row{x[1] + 1e-4 * random.normal(), stairs(t / 2)};
    integrate(x, t, 0.02, [&](double, auto z) { return std::array{6 * (row[1] - z[0]), z[0] - z[1]}; });
    return row;
  });
  const Outcome outcome(data, {.max_modes = 1, .library = {.degree = 1}, .latent = 0, .delays = {{"u", 0}}});
  CHECK_THAT(outcome.notes, Mentions("error of a free run"));
  const Outcome one_step(data, {.max_modes = 1, .library = {.degree = 1}, .train = {.refine = false}});
  CHECK(free_run_error(outcome.result.model, data) < 0.8 * free_run_error(one_step.result.model, data));
}

}  // namespace
}  // namespace amore::testing
