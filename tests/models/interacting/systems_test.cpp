#include "models/systems/systems.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "core/error.hpp"
#include "models/dynamics/flow.hpp"
#include "tests/catch.hpp"

namespace amore {
namespace {

TEST_CASE("the hopper keeps its energy through every landing, even at a coarse step") {
  const double step = GENERATE(0.033, 0.264);
  const Generated hopper = generate({.series = 6, .step = step, .noise = 0});
  const auto energy = [&](std::size_t row) {
    const double l = hopper.data.values(row, 0);
    const double v = hopper.data.values(row, 1);
    return v * v / 2 + (l > 1 ? l - 1 : 5 * (l * l - 1) - 11 * (l - 1));
  };
  double drift = 0;
  for (const Series& series : hopper.data.series) {
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      drift = std::max(drift, std::abs(energy(row) - energy(series.begin)));
    }
  }
  CHECK(drift < 1e-9);
  CHECK(hopper.truth.modes[0].share > 0.1);
  CHECK(hopper.truth.modes[1].share > 0.5);
}

TEST_CASE("the linear oscillator follows its closed form") {
  const Dataset data = generate({.system = "linear", .series = 1}).data;
  const double t = data.time.back();
  const double x = std::exp(-0.1 * t) * (data.values(0, 0) * std::cos(2 * t) + data.values(0, 1) * std::sin(2 * t));
  CHECK(data.values(data.rows() - 1, 0) == Approx(x).epsilon(0).margin(1e-11));
}

TEST_CASE("each system's true equations carry each row to the next, away from switches") {
  const std::string name = GENERATE(from_range(system_names()));
  CAPTURE(name);
  const auto [data, labels, truth, collisions] = generate({.system = name, .series = 3, .noise = 0});
  Flow flow(truth);
  double worst = 0;
  std::size_t checked = 0;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row + 1 < series.end(); ++row) {
      if (labels[row - 1] != labels[row] || labels[row + 1] != labels[row]) continue;
      std::vector point(data.values.row(row - 1).begin(), data.values.row(row - 1).end());
      flow.step(labels[row], data.time[row] - data.time[row - 1], {}, point);
      worst += std::abs(point.back() - data.values.row(row).back());
      ++checked;
    }
  }
  CHECK(checked > data.rows() / 2);
  CHECK(worst < 1e-7);
}

TEST_CASE("the school year starts with a break, and repeats") {
  const std::vector<int> labels = generate({.system = "sir", .series = 1}).labels;
  std::vector<std::size_t> changes;
  for (std::size_t row = 1; row < labels.size(); ++row) {
    if (labels[row] != labels[row - 1]) changes.push_back(row - 1);
  }
  CHECK(labels[0] == 0);
  CHECK(changes == std::vector<std::size_t>{35, 155, 225, 365, 400, 520, 590});
}

TEST_CASE("particles change family only by taking the mode of one that they touch") {
  const auto [data, labels, truth, collisions] = generate({.system = "particles", .series = 10, .objects = 4});
  const auto family = [labels = labels](std::size_t row) { return std::min(labels[row], 2); };
  std::set<std::size_t> met;
  for (const Collision& collision : collisions) {
    const std::size_t other = data.series[collision.partner].begin + collision.row % 150;
    CHECK(std::hypot(data.values(other - 1, 0) - data.values(collision.row - 1, 0),
                     data.values(other - 1, 1) - data.values(collision.row - 1, 1)) < 8);
    CHECK(family(collision.row) == family(other - 1));
    met.insert(collision.row);
  }
  CHECK(met.size() > 50);
  std::size_t unexplained = 0;
  for (std::size_t row = 0; row < data.rows(); ++row) {
    unexplained += row % 150 > 0 && family(row) != family(row - 1) && !met.contains(row);
  }
  CHECK(unexplained == 0);

  // At the canvas point (52, 42) the spiral's own coordinates are (1, 0.5), and a unit there is 20 on the canvas.
  std::vector<double> rate(2);
  Flow(truth).rate(1, std::vector{52.0, 42.0}, rate);
  CHECK(rate[0] == Approx(20 * (-0.1 + 2 * 0.125)));
  CHECK(rate[1] == Approx(20 * (-2 - 0.1 * 0.125)));
}

TEST_CASE("noise has the size asked for, and more series leave the first alone") {
  const Generated clean = generate({.system = "duffing", .series = 8});
  const Generated noisy = generate({.system = "duffing", .series = 8, .noise = 0.05});
  double squares = 0;
  for (std::size_t row = 0; row < clean.data.rows(); ++row) {
    squares += std::pow(noisy.data.values(row, 0) - clean.data.values(row, 0), 2);
  }
  CHECK(std::sqrt(squares / clean.data.rows() / clean.truth.modes[0].first_variance[0]) == Approx(0.05).epsilon(0.05));
  CHECK(generate({.system = "duffing", .series = 1}).data.values(299, 1) == clean.data.values(299, 1));
  CHECK(generate({.system = "duffing", .series = 1, .seed = 1}).data.values(0, 1) != clean.data.values(0, 1));
}

TEST_CASE("bad settings are refused") {
  CHECK_THROWS_WITH(generate({.system = "hoper"}), Mentions("hopper, sir"));
  CHECK_THROWS_AS(generate({.series = 0}), InputError);
  CHECK_THROWS_AS(generate({.step = 0.0}), InputError);
  CHECK_THROWS_AS(generate({.step = 1e300}), InputError);
  CHECK_THROWS_AS(generate({.noise = -1.0}), InputError);
  CHECK_THROWS_AS(generate({.objects = 2}), InputError);
}

}  // namespace
}  // namespace amore
