// Situations that trip up tools of this kind, each through a whole default fit. Those that concern one part alone are
// tested with that part: the kernels, training, forecasts and simulation, export, and the readers.
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "core/error.hpp"
#include "core/random.hpp"
#include "models/fit.hpp"
#include "models/systems/systems.hpp"
#include "tests/catch.hpp"

namespace amore {
namespace {

/// The coefficients of one mode, by names such as "v: l" for the term l of dv/dt.
using Coefficients = std::map<std::string, double>;

struct Outcome : Monitor {
  explicit Outcome(const Dataset& data, const FitSettings& settings = {}) : result(fit(data, settings, *this)) {
    const Model& model = result.model;
    for (const Mode& mode : model.modes) {
      Coefficients& found = modes.emplace_back();
      for (std::size_t m = 0; m < model.states; ++m) {
        for (std::size_t p = 0; p < model.library.size(); ++p) {
          const double value = mode.coefficients(m, p);
          if (value != 0) found[model.state_names()[m] + ": " + model.library.terms()[p].name] = value;
        }
      }
    }
  }
  void note(const std::string& text) override { notes += text + "\n"; }

  std::string notes;
  Fit result;
  std::vector<Coefficients> modes;
};

std::string terms_of(const Coefficients& mode) {
  std::string text;
  for (const auto& [name, value] : mode) text += fmt::format("[{}]", name);
  return text;
}

/// Checks the modes in their order, and their terms exactly.
void check_modes(const Outcome& outcome, const std::vector<Coefficients>& wanted, double tolerance = 1e-3) {
  INFO(outcome.notes);
  REQUIRE(outcome.modes.size() == wanted.size());
  for (std::size_t k = 0; k < wanted.size(); ++k) {
    REQUIRE(terms_of(outcome.modes[k]) == terms_of(wanted[k]));
    for (const auto& [name, value] : wanted[k])
      CHECK(outcome.modes[k].at(name) / value == Approx(1).epsilon(tolerance));
  }
}

Generated hopper() { return generate({.system = "hopper", .series = 8}); }

struct Units {
  double l = 1, v = 1, time = 1;
};

/// Flight, in which most rows lie, and then the spring.
std::vector<Coefficients> hopper_modes(Units u = {}) {
  const double rise = u.l / u.v / u.time, push = u.v / u.time;
  return {{{"l: v", rise}, {"v: 1", -push}}, {{"l: v", rise}, {"v: 1", 11 * push}, {"v: l", -10 * push / u.l}}};
}

/// One series of `rows` rows, 0.02 apart, whose variables `fill` gives for each time.
template <class Fill>
Dataset sampled(std::vector<std::string> states, std::vector<std::string> inputs, std::size_t rows, Fill fill) {
  Dataset data{.states = std::move(states), .inputs = std::move(inputs), .series = {{0, rows}}};
  data.values = Matrix(rows, data.variables().size());
  for (std::size_t row = 0; row < rows; ++row) {
    data.time.push_back(0.02 * static_cast<double>(row));
    std::ranges::copy(fill(data.time.back()), data.values.row(row).begin());
  }
  return data;
}

/// With each row as many times as `copies` says.
Dataset with_rows(const Dataset& data, const std::vector<int>& copies) {
  Dataset result{.states = data.states, .values = Matrix(0, data.values.cols())};
  for (const Series& series : data.series) {
    const std::size_t begin = result.rows();
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      for (int copy = 0; copy < copies[row]; ++copy) {
        result.values.resize_rows(result.rows() + 1);
        std::ranges::copy(data.values.row(row), result.values.row(result.rows()).begin());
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

TEST_CASE("An equation that noise leaves empty is reported") {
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
  CHECK_THAT(outcome.notes, Mentions("fewer modes"));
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
}  // namespace amore
