// Situations that trip up tools of this kind, each through a whole default fit. Those that concern one part alone are
// tested with that part: the kernels, training, forecasts and simulation, export, and the readers.
#include <algorithm>
#include <array>
#include <cmath>

#include "core/error.hpp"
#include "core/metrics.hpp"
#include "core/random.hpp"
#include "models/estimate/data_scales.hpp"
#include "models/forecast/forecast.hpp"
#include "models/inference/noise_level.hpp"
#include "models/model/model_file.hpp"
#include "tests/models/fit/simulated.hpp"

namespace amore::testing {
namespace {

constexpr std::array<std::size_t, 2> kBothRecorded{0, 1};

/// With each row as many times as `copies` says.
Dataset with_rows(const Dataset& data, const std::vector<int>& copies) {
  Dataset result{.states = data.states, .values = Matrix(0, data.values.cols())};
  for (const Series& series : data.series) {
    const std::size_t begin = result.rows();
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      for (int copy = 0; copy < copies[row]; ++copy) {
        result.values.append_row(data.values.row(row));
        result.time.push_back(data.time[row]);
      }
    }
    result.series.push_back({begin, result.rows() - begin, series.scene});
  }
  return result;
}

TEST_CASE("Empty cells, dropped rows and repeated times leave the equations as they are") {
  Dataset data = hopper().data;
  Random random(1);
  SECTION("4% empty cells") {
    for (double& value : data.values.flat()) value = random.uniform() < 0.04 ? NAN : value;
  }
  SECTION("4% of the rows dropped, and 2% repeated") {
    std::vector<int> copies(data.rows());
    for (int& count : copies) count = random.uniform() < 0.04 ? 0 : random.uniform() < 0.02 ? 2 : 1;
    data = with_rows(data, copies);
  }
  const Outcome outcome(data);
  check_modes(outcome, hopper_modes());
  CHECK(
      std::ranges::all_of(outcome.result.segmentation.posterior.flat(), [](float p) { return p >= 0 && p <= 1.001; }));
}

TEST_CASE("A few wild spikes do not move the equations") {
  const double size = GENERATE(1.0, 1e6);
  CAPTURE(size);
  Dataset data = hopper().data;
  Random random(2);
  for (double& value : data.values.flat()) value += random.uniform() < 0.005 ? size * random.normal() : 0;
  check_modes(Outcome(data), hopper_modes());
}

TEST_CASE("Series from a worse instrument get their own level of noise, and no modes of their own") {
  const Generated clean = generate({.system = "hopper", .series = 40});
  Dataset data = clean.data;
  Random random(3);
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      for (double& value : data.values.row(row)) value += (series.scene % 4 == 0 ? 1e-2 : 1e-4) * random.normal();
    }
  }
  const Outcome outcome(data);
  check_modes(outcome, hopper_modes());
  CHECK_THAT(outcome.notes, Mentions("differ in the noise of 'l', 'v'"));

  // A saved model judges each series that it is given by that series' own rows.
  const Model model = parse_model(model_text(outcome.result.model), "model.json");
  const std::vector<int> modes = segment(model, subset(data, std::span(data.series).first(2))).modes;
  CHECK(std::ranges::equal(modes, std::span(outcome.result.segmentation.modes).first(modes.size())));
  CHECK(score_segmentation(std::span(clean.labels).first(modes.size()), modes).accuracy > 0.97);
  const Matrix gains = noise_gains(data, model.typical_noise, {});
  CHECK(std::log10(gains(0, 1) / gains(data.series[1].begin, 1)) == Approx(4).margin(0.8));

  // So does a forecast, by the rows so far.
  const Dataset worse = subset(data, std::span(data.series).first(1));
  const Forecast next = forecast(model, worse, {.context = 40});
  int missed = 0;
  for (std::size_t row = 40; row < worse.rows(); ++row) {
    missed += worse.values(row, 1) < next.lower(row, 1) || worse.values(row, 1) > next.upper(row, 1) ? 1 : 0;
  }
  CHECK(missed < 17);  // Of 110.
}

TEST_CASE("Regimes of the process noise are modes, but not noise that grows with the state or differs by series",
          "[long]") {
  const auto shaken = [](auto deviation) {
    Random random(3);
    const Simulation decay{{"x"}, {{"x: x", -0.8}}, evenly(0.05, 480)};
    std::size_t step = 0;
    const Dataset data = decay.runs(decay.starts(6, 1, 2), [&](Flow& flow, double dt, std::span<double> x) {
      flow.step(0, dt, {}, x);
      x[0] += deviation(step++, x[0]) * random.normal();
    });
    return Outcome(data, {.latent = 0});
  };
  const auto is_loud = [](std::size_t step) { return step / 70 % 2 == 1; };
  const Outcome regimes = shaken([&](std::size_t step, double) { return is_loud(step) ? 0.2 : 0.05; });
  REQUIRE(regimes.result.model.modes.size() == 2);
  const auto [quiet, loud] =
      std::minmax(regimes.result.model.modes[0].process_variance[0], regimes.result.model.modes[1].process_variance[0]);
  CHECK(std::sqrt(loud / quiet) == Approx(4).epsilon(0.15));
  CHECK_THAT(regimes.notes, Catch::Contains("differ mainly in their noise: that of 'x'"));

  CHECK(shaken([](std::size_t, double x) { return 0.04 * (0.2 + std::abs(x + 1)); }).modes.size() == 1);
  CHECK(shaken([](std::size_t step, double) { return step / 479 % 2 == 1 ? 0.2 : 0.05; }).modes.size() == 1);
}

TEST_CASE("Under noise, a brief fast phase hides no slow one, and one square does not join two of them", "[long]") {
  constexpr std::array kRates{-0.6, -2.0, 100.0, -1.3}, kEnds{0.0, -60.0, 40.0, 28.0};
  std::size_t phase = 0;
  double level = 28;
  const Dataset saw = sampled({"x"}, {}, 30'000, [&](double) {
    if ((level - kEnds[phase]) * kRates[phase] > 0) phase = (phase + 1) % kRates.size();
    return std::array{level += 0.02 * kRates[phase]};
  });
  check_modes(Outcome(with_noise(saw, 0.25), {.latent = 0}),
              {{{"x: 1", -0.6}}, {{"x: 1", -2}}, {{"x: 1", -1.3}}, {{"x: 1", 100}}}, 0.01);
}

TEST_CASE("A single orbit of a conservative system gets no pull towards that orbit") {
  const double noise = GENERATE(0.0, 1e-6);
  check_modes(Outcome(generate({.system = "hopper", .series = 1, .rows = 600, .noise = noise}).data), hopper_modes());
}

TEST_CASE("One coarse sensor is one instrument, though its record runs straight in some series") {
  Dataset data = generate({.system = "hopper", .series = 30}).data;
  const double resolution = GENERATE(0.02, 0.05, 0.1);
  for (double& value : data.values.flat()) value = resolution * std::round(value / resolution);
  CHECK(DataScales(data, kBothRecorded).typical_noise == std::vector{0.0, 0.0});
}

TEST_CASE("Neither even noise nor a coarse step is taken for a change of instrument") {
  const auto [step, noise] = GENERATE(table<double, double>({{0.033, 0.01}, {0.132, 0.01}, {0.132, 0}, {0.264, 0}}));
  CAPTURE(step, noise);
  const DataScales scales(generate({.system = "hopper", .series = 100, .step = step, .noise = noise}).data,
                          kBothRecorded);
  CHECK(scales.typical_noise == std::vector{0.0, 0.0});
  CHECK(scales.typical_reading == std::vector{0.0, 0.0});
}

TEST_CASE("A hopper that switches at nearly every row does not turn the others' flow into Euler's rule", "[long]") {
  const Dataset data = generate({.system = "hopper", .series = 240, .step = 0.132}).data;
  Outcome outcome(subset(data, std::span(data.series).subspan(40)), {.max_modes = 3});
  CHECK(outcome.result.model.integrator.scheme == Integrator::Scheme::flow);
  outcome.modes.resize(2);
  check_modes(outcome, hopper_modes());
}

TEST_CASE("Other units, and time since an epoch, give the same modes and terms") {
  const auto [units, epoch] =
      GENERATE(table<Units, double>({{{1e-6, 1e6, 1e9}, 0}, {{1e6, 1e-6, 1e-6}, 0}, {{0.01, 100, 1}, 1.7e9}}));
  CAPTURE(units.l);
  Dataset data = hopper().data;
  for (std::size_t row = 0; row < data.rows(); ++row) {
    data.values(row, 0) *= units.l;
    data.values(row, 1) *= units.v;
    data.time[row] = epoch + data.time[row] * units.time;
  }
  check_modes(Outcome(data), hopper_modes(units));
}

TEST_CASE(
    "Series of one to three rows do no harm, and the modes' order depends on neither the seed nor the series' order") {
  const Dataset whole = hopper().data;
  std::vector<Series> pieces(whole.series.rbegin(), whole.series.rend());
  for (std::size_t i = 0; i < 9; ++i) pieces.insert(pieces.begin() + i, {11 * i, 1 + i % 3, 100 + i});
  check_modes(Outcome(subset(whole, pieces), {.seed = 7}), hopper_modes());
}

TEST_CASE("Data shorter than any window gives a finite model or a refusal") {
  const Dataset whole = hopper().data;
  CHECK_THROWS_AS(Outcome(subset(whole, std::vector{Series{0, 1}})), InputError);
  const std::size_t rows = GENERATE(2, 3, 7);
  const Outcome outcome(subset(whole, std::vector{Series{0, rows}}));
  REQUIRE(outcome.modes.size() == 1);
  for (const auto& [name, value] : outcome.modes[0]) CHECK(std::isfinite(value));
  CHECK(outcome.result.segmentation.modes.size() == rows);
}

TEST_CASE("A state that is constant has an empty equation, and a note says why") {
  SECTION("throughout") {
    const Outcome outcome(sampled({"x", "c"}, {}, 200, [](double t) { return std::array{std::exp(-t), 3.0}; }));
    check_modes(outcome, {{{"x: x", -1}}});
    CHECK_THAT(outcome.notes, Mentions("'c' is empty") && Mentions("constant"));
  }
  SECTION("over a stretch") {
    const Outcome outcome(sampled({"x"}, {}, 300, [](double t) { return std::array{std::exp(-std::min(t, 4.0))}; }));
    check_modes(outcome, {{{"x: x", -1}}, {}});
    CHECK_THAT(outcome.notes, Mentions("'x' is empty"));
  }
}

TEST_CASE("An equation that noise leaves empty is reported", "[long]") {
  Random random(3);
  const Outcome outcome(sampled({"x", "hiss"}, {}, 400, [&, walk = 0.0](double t) mutable {
    return std::array{std::exp(-t / 4), walk += random.normal()};
  }));
  check_modes(outcome, {{{"x: x", -0.25}}});
  CHECK_THAT(outcome.notes, Mentions("'hiss' is empty") && Mentions("noise"));
}

TEST_CASE("Dependent terms give the simplest equation, and a note that names them") {
  SECTION("a conservation law") {
    const Outcome outcome(sampled({"x", "y"}, {}, 400, [](double t) { return std::array{std::cos(t), -std::sin(t)}; }));
    check_modes(outcome, {{{"x: y", 1}, {"y: x", -1}}});
    CHECK_THAT(outcome.notes, Mentions("'y^2'") && Mentions("depend"));
  }
  SECTION("an input that is only 0 or 1") {
    // dx/dt = u - x, with u held over each step.
    const Outcome outcome(sampled({"x"}, {"u"}, 600, [x = 0.0, u = 0.0](double t) mutable {
      x = u + (x - u) * std::exp(-0.02);
      u = std::sin(2 * t) > 0 ? 1 : 0;
      return std::array{x, u};
    }));
    check_modes(outcome, {{{"x: u", 1}, {"x: x", -1}}});
    CHECK_THAT(outcome.notes, Mentions("'u^2'") && Mentions("depend"));
  }
}

TEST_CASE("A mode for which there is no data is reported, and harms no other") {
  const Outcome outcome(sampled({"x"}, {}, 200, [](double t) { return std::array{std::exp(-t)}; }), {.modes = 2});
  REQUIRE(outcome.modes.size() == 2);
  CHECK(terms_of(outcome.modes[0]) == "[x: x]");
  CHECK(outcome.modes[0].at("x: x") == Approx(-1).epsilon(1e-3));
  CHECK_THAT(outcome.reasons, Mentions("fewer modes"));
}

TEST_CASE("Known modes, for one row in ten, are kept with their numbers") {
  Generated made = hopper();
  const std::vector<int> unaided = Outcome(made.data).result.segmentation.modes;
  made.data.known_modes.assign(made.data.rows(), -1);
  for (std::size_t row = 5; row < made.data.rows(); row += 10) made.data.known_modes[row] = 1 - unaided[row];
  const Outcome outcome(made.data);
  check_modes(outcome, {hopper_modes()[1], hopper_modes()[0]});
  for (std::size_t row = 5; row < made.data.rows(); row += 10) {
    REQUIRE(outcome.result.segmentation.modes[row] == made.data.known_modes[row]);
  }
}

}  // namespace
}  // namespace amore::testing
