#include <omp.h>

#include <array>
#include <cmath>
#include <numbers>
#include <numeric>

#include "bench/recovery/trial.hpp"
#include "core/error.hpp"
#include "core/metrics.hpp"
#include "core/random.hpp"
#include "core/sample.hpp"
#include "models/forecast/forecast.hpp"
#include "models/model/model_file.hpp"
#include "tests/models/fit/outcome.hpp"

namespace amore::testing {
namespace {

using enum TermRule::Kind;

TEST_CASE("Random sparse switching systems in random units are recovered, with honest intervals", "[long]") {
  bench::Recovery clean, noisy;
  for (std::uint64_t seed = 1000; seed < 1008; ++seed) {
    bench::run_trial({.seed = seed, .series = 12}, clean);
    bench::run_trial({.seed = seed, .series = 12, .noise = 1e-3}, noisy);
  }
  CHECK(clean.terms.share() == 1);
  CHECK(noisy.terms.hits >= 7);
  CHECK(noisy.coefficients.share() > 0.88);
  CHECK(noisy.coefficients.share() < 1);
  CHECK(noisy.forecasts.share() == Approx(0.945).margin(0.045));
}

TEST_CASE("Coarse steps and measurement noise leave the hopper's terms as they are", "[long]") {
  check_modes(Outcome(generate({.series = 8, .step = 0.2}).data), hopper_modes(), 1e-5);
  const Outcome noisy(generate({.series = 30, .noise = 0.02}).data);
  check_modes(noisy, hopper_modes(), 0.02);
  CHECK(noisy.result.model.noisy);
}

TEST_CASE("Under noise a mode seldom gains a term from the doubtful rows beside it", "[long]") {
  int exact = 0;
  for (std::uint64_t seed = 1; seed <= 6; ++seed) {
    const Outcome outcome(generate({.series = 100, .noise = 0.05, .seed = seed}).data);
    exact += std::ranges::equal(outcome.modes, hopper_modes(), {}, terms_of, terms_of) ? 1 : 0;
  }
  CHECK(exact >= 5);
}

TEST_CASE("On long, precise data the integrator's error stays within the standard errors", "[long]") {
  const Generated made = generate({.system = "linear", .series = 1000, .step = 0.1, .noise = 1e-6});
  const Mode found = Outcome(made.data).result.model.modes.at(0);
  for (std::size_t i = 0; i < found.coefficients.flat().size(); ++i) {
    const double error = found.coefficients.flat()[i] - made.truth.modes[0].coefficients.flat()[i];
    CHECK(std::abs(error) <= 3 * found.standard_error.flat()[i]);
  }
}

TEST_CASE("A free fall is not slowed by the sub-steps that a spring needs") {
  const Outcome outcome(generate({.series = 8, .step = 0.2}).data);
  check_modes(outcome, hopper_modes());
  const std::vector<Mode>& modes = outcome.result.model.modes;
  CHECK(4 * modes[0].substeps < modes[1].substeps);
}

TEST_CASE("A series' first row is given to the mode that it starts in", "[long]") {
  const Generated hoppers = generate({.series = 240, .rows = 40, .step = 0.132, .seed = GENERATE(2U, 6U)});
  const Outcome outcome(hoppers.data);
  std::vector<int> truth, found;
  for (const Series& series : hoppers.data.series) {
    truth.push_back(hoppers.labels[series.begin]);
    found.push_back(outcome.result.segmentation.modes[series.begin]);
  }
  CHECK(score_segmentation(truth, found).accuracy > 0.95);
}

TEST_CASE("A smooth system has one mode, and its measurement noise is estimated") {
  const Generated made = generate({.system = "lorenz", .series = 4, .noise = 0.01});
  const Model found = Outcome(made.data).result.model;
  REQUIRE(found.modes.size() == 1);
  for (std::size_t i = 0; i < found.modes[0].coefficients.flat().size(); ++i) {
    const double wanted = made.truth.modes[0].coefficients.flat()[i];
    CHECK(found.modes[0].coefficients.flat()[i] == Approx(wanted).epsilon(0.02));
    CHECK(found.modes[0].inclusion.flat()[i] == Approx(wanted != 0 ? 1 : 0).margin(0.3));
  }
  for (std::size_t m = 0; m < 3; ++m) {
    CHECK(found.measurement_variance[m] == Approx(made.truth.measurement_variance[m]).epsilon(0.25));
  }
}

TEST_CASE("Process noise is told from measurement noise", "[long]") {
  Random random(4);
  // An Ornstein-Uhlenbeck process, which gains a variance of 0.25 per unit of time.
  const Outcome outcome(sampled({"x"}, {}, 6000, [&, x = 0.0](double) mutable {
    return std::array{x = x * std::exp(-0.04) + std::sqrt(0.25 * (1 - std::exp(-0.08)) / 4) * random.normal()};
  }));
  check_modes(outcome, {{{"x: x", -2}}}, 0.25);
  CHECK_FALSE(outcome.result.model.noisy);
  CHECK(outcome.result.model.modes[0].process_variance[0] == Approx(0.25).epsilon(0.1));
}

/// A mass on a spring, with dry friction of 0.3, which stops it for good at its eleventh turn.
std::array<double, 2> sliding_mass(double t) {
  const double turns = std::min(std::floor(t / std::numbers::pi * 2), 10.0);
  const double sign = std::fmod(turns, 2) == 0 ? 1 : -1;
  const double swing = 1.55 - 0.15 * turns - 0.075, phase = 2 * t - turns * std::numbers::pi;
  if (turns == 10) return {0.05, 0};
  return {sign * (0.075 + swing * std::cos(phase)), -2 * sign * swing * std::sin(phase)};
}

TEST_CASE("A mass that comes to rest has a mode of rest, and exact equations while it slides") {
  Random random(6);
  const Outcome outcome(sampled({"x", "v"}, {}, 1300, [&](double t) {
    const auto [x, v] = sliding_mass(t);
    return std::array{x + 0.002 * random.normal(), v + 0.004 * random.normal()};
  }));
  REQUIRE(outcome.modes.size() == 3);
  CHECK(outcome.modes[0].empty());
  for (const std::size_t k : {1, 2}) {
    REQUIRE(terms_of(outcome.modes[k]) == "[v: 1][v: x][x: v]");
    CHECK(std::abs(outcome.modes[k].at("v: 1")) == Approx(0.3).epsilon(0.03));
  }
}

TEST_CASE("Dry friction is told from damping, in noisy positions alone") {
  Random random(GENERATE(range(0, 12)));
  const Dataset positions =
      sampled({"x"}, {}, 780, [&](double t) { return std::array{sliding_mass(t)[0] + 0.001 * random.normal()}; });
  const Outcome outcome(positions, {.second_order = true});
  REQUIRE(outcome.modes.size() == 2);
  CHECK(outcome.modes[0].at("x_dot: 1") * outcome.modes[1].at("x_dot: 1") == Approx(-0.09).epsilon(0.15));
}

TEST_CASE("A sensor far coarser than a step's motion is noisy, not constant", "[long]") {
  // A thermostat that heats and cools by 3 degrees at a steady rate, read to half a degree.
  const double leg = GENERATE(1.13, 1.143, 1.156, 1.169, 1.182, 1.195);
  CAPTURE(leg);
  const Outcome outcome(sampled({"T"}, {}, 3000, [&](double t) {
    return std::array{std::round(2 * (20.1 + 3 * std::abs(std::fmod(t / leg, 2) - 1))) / 2};
  }));
  REQUIRE(outcome.modes.size() == 2);
  for (const Coefficients& mode : outcome.modes) {
    REQUIRE(terms_of(mode) == "[T: 1]");
    CHECK(std::abs(mode.at("T: 1")) == Approx(3 / leg).epsilon(0.1));
  }
}

TEST_CASE("A library that cannot explain the data is reported, and a custom term mends it") {
  // dx/dt = cos(3 u) - x for a ramp u.
  const Dataset data = sampled({"x"}, {"u"}, 600, [](double t) {
    return std::array{(std::cos(3 * t) + 3 * std::sin(3 * t)) / 10 + std::exp(-t), t};
  });
  CHECK_THAT(Outcome(data, {.modes = 1, .latent = 0, .widen = false}).reasons, Mentions("cannot explain"));
  const Outcome mended(data, {.library = {.terms = {"cos(3*u)"}}});
  check_modes(mended, {{{"x: cos(3*u)", 1}, {"x: x", -1}}});
  CHECK(mended.reasons.empty());
}

TEST_CASE("Residuals that last are carried into forecasts, and widen a free run's interval") {
  // dx/dt = -x, pushed by a force that keeps 0.9 of itself from row to row.
  Random random(4);
  double x = 0, push = 0;
  const Dataset data = sampled({"x"}, {}, 4000, [&](double) {
    push = 0.9 * push + 0.01 * random.normal();
    return std::array{x = x * std::exp(-0.02) + push};
  });
  const FitSettings settings{.modes = 1, .library = {.degree = 1}};
  const Model model = parse_model(model_text(Outcome(data, settings).result.model), "model.json");
  CHECK(model.persistence(0, 0, 0.02) == Approx(0.9).margin(0.04));
  CHECK(model.persistence(0, 0, 0) == 0);

  const Forecast next = forecast(model, data, {.context = 10});
  double squares = 0, covered = 0;
  for (std::size_t row = 10; row < data.rows(); ++row) {
    squares += std::pow(next.point(row, 0) - data.values(row, 0), 2) / 3990;
    covered += next.lower(row, 0) < data.values(row, 0) && data.values(row, 0) < next.upper(row, 0) ? 1 / 3990.0 : 0;
  }
  CHECK(std::sqrt(squares) == Approx(0.01).epsilon(0.1));  // Without the carry, 0.023.
  CHECK(covered == Approx(0.95).margin(0.03));

  // What built up over a gap is not carried: the second row after one is forecast as if nothing lasted.
  Dataset gapped = subset(data, std::vector{Series{0, 30}});
  for (std::size_t row = 20; row < 25; ++row) gapped.values(row, 0) = NAN;
  Model plain = model;
  plain.modes[0].persistence.clear();
  const Matrix carried = forecast(model, gapped, {}).point, uncarried = forecast(plain, gapped, {}).point;
  CHECK(carried(26, 0) == uncarried(26, 0));
  CHECK(carried(27, 0) != uncarried(27, 0));

  const Dataset clips = subset(data, cut_runs(data.series, 20));
  const Forecast run = forecast(model, clips, {.kind = ForecastSettings::Kind::multi_step, .context = 10});
  covered = 0;
  for (const Series& clip : clips.series) {
    const std::size_t row = clip.end() - 1;
    covered += run.lower(row, 0) < clips.values(row, 0) && clips.values(row, 0) < run.upper(row, 0) ? 1 : 0;
  }
  CHECK(covered / static_cast<double>(clips.series.size()) == Approx(0.95).margin(0.045));
  CHECK(Outcome(hopper().data).result.model.modes[0].persistence.empty());
}

TEST_CASE("Terms are fixed, required and forbidden by name, for all modes or for one") {
  const Dataset data = hopper().data;
  const Outcome fixed(data, {.rules = {{.kind = fix, .state = "l", .term = "v", .value = 1},
                                       {.kind = require, .state = "v", .term = "v"}}});
  REQUIRE(fixed.modes.size() == 2);
  for (const Coefficients& mode : fixed.modes) {
    CHECK(mode.at("l: v") == 1);
    CHECK(mode.at("v: v") == Approx(0).margin(1e-5));
  }
  // The rule makes flight the second mode, although it has the most rows.
  check_modes(Outcome(data, {.rules = {{.kind = forbid, .mode = 1, .state = "v", .term = "l"}}}),
              {hopper_modes()[1], hopper_modes()[0]});
  CHECK_THROWS_WITH(Outcome(data, {.rules = {{.term = "l^3"}}}), Mentions("not in the library"));
}

TEST_CASE("The paper's recipe finds the modes, and steps by Euler's rule") {
  const Outcome outcome(hopper().data, {.train = {.recipe = Recipe::paper, .steps = 100}});
  REQUIRE(outcome.modes.size() == 2);
  CHECK(outcome.result.model.integrator.scheme == Integrator::Scheme::euler);
  CHECK(outcome.modes[1].at("v: l") == Approx(-10).epsilon(0.05));
}

TEST_CASE("Without the search and the refinement, the tape alone gives a whole model", "[long]") {
  const Recipe recipe = GENERATE(Recipe::paper, Recipe::automatic);
  const Outcome outcome(
      hopper().data,
      {.max_modes = 3, .train = {.recipe = recipe, .random_start = true, .refine = false, .steps = 2400}});
  const Model& model = outcome.result.model;
  REQUIRE(model.modes.size() == 2);
  CHECK(model.modes[0].share > model.modes[1].share);
  CHECK(model.modes[0].share + model.modes[1].share == Approx(1));
  CHECK(model.modes[1].duration == Approx(0.85).margin(0.15));
  CHECK(outcome.modes[1].at("v: l") == Approx(-10).epsilon(0.02));
  if (recipe == Recipe::automatic) check_modes(outcome, hopper_modes(), 0.01);
}

TEST_CASE("Under measurement noise a random start trains through the filter", "[long]") {
  const Generated made = generate({.series = 30, .noise = 0.05});
  const Outcome outcome(made.data, {.max_modes = 2, .train = {.random_start = true, .refine = false, .steps = 1600}});
  CHECK(outcome.result.model.noisy);
  const auto& modes = outcome.result.segmentation.modes;
  const double same =
      std::inner_product(modes.begin(), modes.end(), made.labels.begin(), 0.0, std::plus(), std::equal_to());
  CHECK(std::abs(same / static_cast<double>(modes.size()) - 0.5) > 0.45);  // whichever mode comes first
}

TEST_CASE("A whole fit has the same bits with one thread and with two", "[long]") {
  const Dataset data = generate({.series = 40, .noise = GENERATE(1e-6, 0.01)}).data;
  const int before = omp_get_max_threads();
  omp_set_num_threads(1);
  const Fit one = Outcome(data).result;
  omp_set_num_threads(2);
  const Fit two = Outcome(data).result;
  omp_set_num_threads(before);
  CHECK(model_text(one.model) == model_text(two.model));
  CHECK(one.segmentation.posterior == two.segmentation.posterior);
}

}  // namespace
}  // namespace amore::testing
