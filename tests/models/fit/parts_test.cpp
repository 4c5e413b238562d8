// The numerical parts of a fit, each against a closed form or a plain computation.
#include <array>
#include <cmath>
#include <numbers>

#include "core/sample.hpp"
#include "models/estimate/subset.hpp"
#include "models/inference/imm_filter.hpp"
#include "models/inference/observations.hpp"
#include "tests/models/fit/outcome.hpp"

namespace amore::testing {
namespace {

/// dx/dt = -x^2, whose flow is x / (1 + x t).
Model quadratic_decay() {
  Model model = blank_model(Library({"x"}, {}), 1, 1);
  model.modes[0].coefficients(0, 2) = -1;
  return model;
}

TEST_CASE("The flow is of fourth order in its sub-steps") {
  const Model model = quadratic_decay();
  const auto error = [&](int substeps) {
    std::array point{1.0};
    Flow(model).step(0, 0.5, {}, point, substeps);
    return std::abs(point[0] - 1 / 1.5);
  };
  CHECK(error(8) / error(16) == Approx(16).epsilon(0.1));
}

TEST_CASE("The kernel steps as the flow does, for any term and any rule between rows") {
  const Dataset recording = sampled({"x"}, {"u"}, 20, [](double t) { return std::array{1 + t, std::sin(9 * t)}; });
  Model model = blank_model(Library({"x", "u"}, {.functions = {"sin"}, .terms = {"x^3/(2+tanh(u))"}}), 1, 1);
  model.integrator.between = {GENERATE(Between::hold, Between::linear, Between::smooth)};
  model.modes[0].substeps = 3;
  model.modes[0].coefficients(0, *model.library.find(GENERATE("x*u", "sin(u)", "x^3/(2+tanh(u))"))) = -2;
  const Prepared data(model, recording);
  const KernelSystem system(model);
  const Windows windows(model, *data, data->series);
  std::vector<double> errors(data->rows());
  run_innovations(nullptr, filter_call(model, system, *data, windows), {.innovation = errors.data()});
  Flow flow(model);
  for (std::size_t row = 1; row < data->rows(); ++row) {
    std::array point{data->values(row - 1, 0), data->values(row - 1, 1)};
    flow.step(0, data->time[row] - data->time[row - 1], inputs_into(model, *data, row), point);
    CHECK(data->values(row, 0) - errors[row] == Approx(point[0]).epsilon(1e-13));
  }
}

TEST_CASE("A smooth input follows a sine between its samples") {
  const Dataset recording = sampled({"x"}, {"u"}, 20, [](double t) { return std::array{0.0, std::sin(20 * t)}; });
  Model model = blank_model(Library({"x", "u"}, {}), 1, 1);
  model.integrator.between = {Between::smooth};
  std::array<double, 1> u{};
  const Prepared data(model, recording);
  inputs_into(model, *data, 10).part(0.2, 0.6).at(0.75, u);
  CHECK(u[0] == Approx(std::sin(20 * 0.19)).margin(1e-4));  // A straight line is 0.012 off.
}

TEST_CASE("On clean data a imm scores a row by the density of its one-step residual") {
  Model model = quadratic_decay();
  model.modes[0].substeps = 16;
  model.measurement_variance = {1e-30};
  model.modes[0].process_variance = {0.04};
  ImmFilter imm(model);
  std::array<double, 1> score{};
  for (const auto& [time, x] : {std::pair{0.0, 1.0}, {0.25, 0.9}}) {
    imm.predict(time, {});
    imm.update(std::array{x}, score);
  }
  // The flow reaches 0.8, and the variance is 0.01.
  CHECK(score[0] == Approx(-0.5 - std::log(2 * std::numbers::pi * 0.01) / 2));
}

TEST_CASE("The best pair of terms is found even if the best single term is not in it") {
  Random random(5);
  Matrix rows(200, 4), gram(4, 4);
  for (std::size_t i = 0; i < rows.rows(); ++i) {
    const double a = random.normal(), b = random.normal();
    std::ranges::copy(std::array{a + b + 0.1 * random.normal(), a, b, 2 * a + 2 * b}, rows.row(i).begin());
  }
  add_gram(rows.flat(), gram);
  const LeastSquares problem(gram, 3, 3);
  REQUIRE(problem.gain(0) > std::max(problem.gain(1), problem.gain(2)));
  const Subset best = best_subset(problem, std::vector(3, 5.0), {.samples = 200, .noise = 1e-3}, {});
  REQUIRE(best.columns == std::vector<std::size_t>{1, 2});
  CHECK(problem.solve(best.columns).values[0] / problem.length(1) == Approx(2));
}

TEST_CASE("A sample keeps to its budget, and does not depend on the order of the series") {
  const Dataset data = hopper().data;
  const Dataset reversed = subset(data, std::vector(data.series.rbegin(), data.series.rend()));
  const auto sample = [](const Dataset& from, std::uint64_t seed) {
    return pool_runs(from, draw_runs(from, cut_runs(from.series, 50), 300, seed), seed).data;
  };
  CHECK(count_steps(cut_runs(data.series, 50)) == count_steps(data.series));
  CHECK(count_steps(sample(data, 1).series) == Approx(325).margin(25));
  CHECK(sample(data, 1).values == sample(reversed, 1).values);
  CHECK_FALSE(sample(data, 1).values == sample(data, 2).values);
}

}  // namespace
}  // namespace amore::testing
