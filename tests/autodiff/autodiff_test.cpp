#include <hwy/targets.h>

#include <amore/kernels.hpp>
#include <array>

#include "autodiff/fused.hpp"
#include "autodiff/operations.hpp"
#include "tests/autodiff/gradient_check.hpp"
#include "tests/autodiff/operation_cases.hpp"

namespace amore::autodiff {
namespace {

/// A device with random parameters and constants on it.
struct Desk {
  std::vector<float> draw(const Shape& shape, double low, double high) {
    std::vector<float> values(shape.size());
    for (float& value : values) value = static_cast<float>(random.uniform(low, high));
    return values;
  }
  Parameter parameter(const Shape& shape, double low = -1, double high = 1) {
    return parameters.add(shape, draw(shape, low, high));
  }
  Tensor given(const Shape& shape, const std::vector<float>& values) {
    return constants.emplace_back(*device, shape, values).tensor();
  }
  Tensor constant(const Shape& shape, double low = -1, double high = 1) { return given(shape, draw(shape, low, high)); }

  /// Weights the outputs unequally, so that no error in the gradient can cancel.
  void check(const std::function<Var(Tape&)>& function) {
    Tensor weights;
    testing::check_gradient(parameters, [&](Tape& tape) {
      const Var output = function(tape);
      if (!weights) weights = constant(output.shape, 0.5, 1.5);
      return sum(tape, multiply(tape, output, weights));
    });
  }

  std::unique_ptr<Device> device = ops::open_device(AMORE_BACKEND_CPU, 1);
  Parameters parameters{*device};
  std::vector<Constant> constants;
  Random random{3};
};

const std::array<amore_term, 6> kQuadratic{{{AMORE_TERM_ONE},
                                            {AMORE_TERM_VARIABLE, 0},
                                            {AMORE_TERM_VARIABLE, 1},
                                            {AMORE_TERM_PRODUCT, 0, 1},
                                            {AMORE_TERM_PRODUCT, 1, 1},
                                            {AMORE_TERM_PRODUCT, 1, 2}}};
const amore_library kLibrary{2, 6, kQuadratic.data()};

}  // namespace

TEST_CASE("Every SIMD target computes the reference's operations") {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    INFO(hwy::TargetName(target));
    hwy::SetSupportedTargetsForTest(target);
    testing::check_operations(*ops::open_device(AMORE_BACKEND_CPU, 1));
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST_CASE_METHOD(Desk, "A layer and its gradient have the same bits with one thread and with two") {
  const std::vector<float> x = draw({6000, 16}, -1, 1);
  const std::vector<float> w = draw({16, 12}, -1, 1);
  const auto gradient = [&](int threads) {
    const auto on = ops::open_device(AMORE_BACKEND_CPU, threads);
    Parameters own(*on);
    const Parameter inputs = own.add({6000, 16}, x);
    const Parameter weight = own.add({16, 12}, w);
    Tape tape(*on);
    tape.backward(mean(tape, log_softmax(tape, dense(tape, inputs, weight))));
    return own.gradients().download();
  };
  CHECK((gradient(1) == gradient(2)));
}

TEST_CASE_METHOD(Desk, "The operations have the values that their names promise") {
  Tape tape(*device);
  const Var x = given({2, 3}, {1, -2, 3, 4, 5, -6});
  using Floats = std::vector<float>;
  CHECK(add(tape, x, given({3}, {1, 2, 3})).download() == Floats{2, 0, 6, 5, 7, -3});
  CHECK(multiply(tape, x, given({2, 1}, {2, -1})).download() == Floats{2, -4, 6, -4, -5, 6});
  CHECK(sum(tape, x, 0).download() == Floats{5, 3, -3});
  CHECK(sum(tape, rectify(tape, x), -1).download() == Floats{4, 9});
  CHECK(dense(tape, x, given({3, 1}, {1, 1, 2}), given({1}, {1}), Activation::rectifier).download() == Floats{6, 0});
  const RowIndex index(*device, std::array{1, 1}, 2);
  CHECK(gather(tape, x, index).download() == Floats{4, 5, -6, 4, 5, -6});
  CHECK(scatter_add(tape, x, index).download() == Floats{0, 0, 0, 5, 3, -3});
  const Var odds = given({2}, {0, 2 * std::log(3.0F)});
  CHECK(exp(tape, log_softmax(tape, odds, given({}, {2}))).download()[1] == Approx(0.75));
  CHECK(sigmoid(tape, odds).download()[1] == Approx(0.9));
  CHECK(softplus(tape, odds).download()[1] == Approx(std::log(10)));
  CHECK_THROWS_WITH(add(tape, x, given({2}, {1, 2})), Mentions("broadcast"));
  Desk elsewhere;
  CHECK_THROWS_WITH(add(tape, x, elsewhere.constant({3})), Mentions("device"));
}

TEST_CASE_METHOD(Desk, "Each general operation's gradient agrees with finite differences") {
  const Parameter x = parameter({3, 2, 4});
  SECTION("affine") {
    check([&](Tape& tape) { return affine(tape, x, -3, 2); });
  }
  SECTION("exp") {
    check([&](Tape& tape) { return exp(tape, x); });
  }
  SECTION("log") {
    check([&](Tape& tape) { return log(tape, affine(tape, x, 1, 2)); });
  }
  SECTION("sigmoid") {
    check([&](Tape& tape) { return sigmoid(tape, x); });
  }
  SECTION("softplus") {
    check([&](Tape& tape) { return softplus(tape, x); });
  }
  SECTION("rectify") {
    check([&](Tape& tape) { return rectify(tape, x); });
  }
  SECTION("mean") {
    check([&](Tape& tape) { return mean(tape, x); });
  }
  SECTION("sum") {
    const int axis = GENERATE(0, 1, -1);
    check([&](Tape& tape) { return sum(tape, x, axis); });
  }
  SECTION("add and multiply") {
    const std::array<Shape, 6> shapes{{{3, 2, 4}, {4}, {3, 1, 4}, {3, 2, 1}, {3, 1, 1}, {}}};
    const Parameter b = parameter(shapes[GENERATE(range(0, 6))]);
    const auto operation = GENERATE(&add, &multiply);
    check([&](Tape& tape) { return operation(tape, x, b); });
  }
  SECTION("log-softmax") {
    const Tensor temperature = GENERATE(true, false) ? constant({}, 1.5, 2) : Tensor();
    check([&](Tape& tape) { return log_softmax(tape, x, temperature); });
  }
  SECTION("dense") {
    const Parameter weight = parameter({4, 3});
    const Parameter bias = parameter({3});
    const Activation activation = GENERATE(Activation::none, Activation::rectifier);
    check([&](Tape& tape) { return dense(tape, x, weight, bias, activation); });
  }
  SECTION("gather and scatter") {
    const RowIndex index(*device, std::array{2, 0, 2}, 3);
    const auto operation = GENERATE(&gather, &scatter_add);
    check([&](Tape& tape) { return operation(tape, x, index); });
  }
  SECTION("values that are used more than once") {
    check([&](Tape& tape) {
      const Var y = sigmoid(tape, x);
      const Var z = exp(tape, x);
      const Var square = multiply(tape, y, y);
      return reshape(add(tape, add(tape, add(tape, y, z), square), x), {24});
    });
  }
}

TEST_CASE_METHOD(Desk, "Each fused kernel's gradient agrees with finite differences") {
  SECTION("features") {
    const Parameter points = parameter({5, 2});
    check([&](Tape& tape) { return features(tape, kLibrary, points); });
  }
  SECTION("the step likelihood") {
    const Steps steps{.library = kLibrary,
                      .scheme = GENERATE(AMORE_SCHEME_EULER, AMORE_SCHEME_TRAPEZOID),
                      .degrees_of_freedom = GENERATE(0.0F, 4.0F),
                      .start = constant({4, 2}),
                      .end = constant({4, 2}),
                      .dt = given({4}, {0.5F, 0, 1, 0.2F})};
    const Parameter coefficients = parameter({2, 2, 6});
    const Parameter log_variance = parameter({2, 2, 2});
    check([&](Tape& tape) { return step_log_likelihood(tape, steps, coefficients, log_variance); });
  }
  SECTION("forward-backward") {
    const Parameter emission = parameter({2, 5, 2});
    const Parameter transition = parameter(GENERATE(true, false) ? Shape{2, 5, 2, 2} : Shape{2, 2});
    const Parameter stay = parameter({2, 3}, 0.2, 0.8);
    const Parameter initial = parameter({2});
    const Parameter interrupt = parameter({2, 5}, 0.2, 0.8);
    check([&](Tape& tape) { return forward_backward(tape, {emission, transition, stay, initial, interrupt}); });
  }
}

TEST_CASE_METHOD(Desk, "The innovations node has the kernel's values, and the gradient of finite differences") {
  // dx/dt = a y and dy/dt = b x + c x y in each of two modes, with x near 1e6, where a float has no digits for a step.
  const std::array node{amore_node{AMORE_OP_MULTIPLY, 0, 1}};
  const std::array<amore_summand, 3> summand{{{0, 1}, {1, 0}, {1, 2}}};
  const std::array origin{1.0, -1e-6, 2e-7, 0.5, 1e-6, -3e-7}, unit{0.3, 3e-7, 2e-7, 0.2, 4e-7, 1e-7};
  const std::array process{0.2, 0.1, 0.3, 0.4};
  const std::array measurement{1e-3, 2e-3}, leaving{0.1, 0.1};
  const std::int32_t steps = GENERATE(0, 2);
  const std::array substeps{steps, steps};
  std::vector<double> time, values;
  for (int row = 0; row < 12; ++row) {
    time.push_back(0.1 * row + random.uniform(0, 0.05));
    values.insert(values.end(), {1e6 + random.uniform(-0.1, 0.1), 1 + random.uniform(-0.1, 0.1)});
  }
  const std::array<amore_window, 3> windows{{{0, 5}, {4, 5}, {8, 3}}};
  const Innovations filter{.call = {.system = {.states = 2,
                                               .variables = 2,
                                               .modes = 2,
                                               .nodes = 1,
                                               .summands = 3,
                                               .node = node.data(),
                                               .summand = summand.data(),
                                               .coefficients = origin.data(),
                                               .substeps = substeps.data(),
                                               .process_variance = process.data(),
                                               .measurement_variance = measurement.data(),
                                               .start_variance = measurement.data(),
                                               .leaving = leaving.data()},
                                    .rows = 12,
                                    .time = time.data(),
                                    .values = values.data(),
                                    .longest = 5,
                                    .window = windows.data(),
                                    .rows_are_states = 1,
                                    .degrees_of_freedom = GENERATE(0.0, 5.0)},
                           .coefficient_unit = unit.data()};
  const std::array<std::int32_t, 2> chosen{2, 0};
  const Choice batch{chosen.data(), 2};

  const std::array<amore_window, 2> placed{{{8, 3, 0}, {0, 5, 5}}};
  amore_innovation_call call = filter.call;
  call.windows = 2;
  call.places = 10;
  call.window = placed.data();
  std::vector<float> expected(20);
  kernels::Host().innovations(call, {.log_density = expected.data()});
  Tape plain(*device);
  CHECK(innovations(plain, filter, batch, constant({2, 3}, 0, 0), constant({2, 2}, 1, 1)).download() == expected);

  const Parameter offset = parameter({2, 3}), variance = parameter({2, 2}, 0.5, 1.5);
  check([&](Tape& tape) { return affine(tape, innovations(tape, filter, batch, offset, variance), -1); });
}

TEST_CASE("A schedule warms up in a straight line and then falls along a cosine") {
  const auto device = ops::open_device(AMORE_BACKEND_CPU);
  Tape tape(*device);
  const auto at = [&](std::int64_t step) {
    tape.clock().upload(std::array{ops::Clock{.step = step}});
    return scheduled(tape, {.start = 1, .peak = 5, .end = 3, .warm_up = 10, .steps = 40}).download()[0];
  };
  CHECK(at(0) == 1);
  CHECK(at(5) == Approx(3));
  CHECK(at(10) == Approx(5));
  CHECK(at(20) == Approx(4.5));
  CHECK(at(40) == 3);
  CHECK(at(99) == 3);
}

TEST_CASE_METHOD(Desk, "Batches and Gumbel draws follow the clock, and have the right distributions") {
  Tape tape(*device);
  const Tensor rows = given({7}, {0, 1, 2, 3, 4, 5, 6});
  CHECK(take(tape, rows, choose(tape, 7, 7, 1)).download() == rows.download());
  std::array<int, 7> taken{};
  double gumbel_sum = 0;
  for (std::int64_t step = 0; step < 7000; ++step) {
    tape.rewind();
    tape.clock().upload(std::array{ops::Clock{.step = step}});
    for (const float row : take(tape, rows, choose(tape, 3, 7, 1)).download()) ++taken.at(static_cast<int>(row));
    gumbel_sum += mean(tape, gumbel(tape, {4}, 2)).download()[0];
  }
  for (const int count : taken) CHECK(count == Approx(3000).epsilon(0.05));
  CHECK(gumbel_sum / 7000 == Approx(std::numbers::egamma).margin(0.025));
}

TEST_CASE_METHOD(Desk, "Adam's steps are the published ones, clipped, decayed and scaled by each parameter's unit") {
  const Parameter x = parameters.add({3}, std::array{1.0F, 1.0F, 1.0F},
                                     std::array<Treatment, 3>{{{.unit = 1, .decay = 0.5F}, {.unit = 2}, {.unit = 0}}});
  Adam adam(parameters, {.end = 0.1F}, 5);
  Tape tape(*device);
  const auto step = [&](const std::vector<float>& gradient) {
    tape.rewind();
    adam.minimise(tape, sum(tape, multiply(tape, x, given({3}, gradient))));
    return x.values();
  };
  // The scaled gradients are (3, 2) and then (6, -8), which the clip halves.
  const std::vector<float> first = step({2.5F, 1, 100});
  CHECK(first[0] == Approx(0.9));
  CHECK(first[1] == Approx(0.8));
  CHECK(step({1, std::nanf(""), 1}) == first);
  const std::vector<float> second = step({5.55F, -4, 100});
  CHECK(second[0] == Approx(0.8));
  CHECK(second[1] == Approx(0.8 - 0.2 * ((0.18 - 0.4) / 0.19) / std::sqrt((0.999 * 4 + 16) / 1.999)));
  CHECK(second[2] == 1);
  CHECK(tape.clock().download()[0].skipped == 1);
}

TEST_CASE_METHOD(Desk, "With no gradient, the proximal step moves at the rate and stops at exactly zero") {
  const Parameter x = parameters.add({2}, std::array{1.0F, -0.05F}, {.l1 = 0.3F});
  Adam adam(parameters, {.end = 0.1F}, 5);
  Tape tape(*device);
  adam.minimise(tape, sum(tape, affine(tape, x, 0)));
  CHECK(x.values()[0] == Approx(0.9));
  CHECK(x.values()[1] == 0);
}

TEST_CASE_METHOD(Desk, "Adam and the proximal step alone recover a sparse system from a random start") {
  // Lotka-Volterra, seen through Euler steps with noise on each.
  const std::vector<float> truth{0, 1.5F, 0, 0, -1, 0, 0, 0, -3, 0, 1, 0};
  constexpr std::int64_t kSteps = 256;
  constexpr float kDt = 0.1F;
  const std::vector<float> start = draw({kSteps, 2}, -2, 2);
  std::vector<float> end;
  for (std::size_t n = 0; n < start.size(); n += 2) {
    const float x = start[n];
    const float y = start[n + 1];
    end.push_back(x + kDt * (1.5F * x - x * y) + 0.002F * static_cast<float>(random.normal()));
    end.push_back(y + kDt * (x * y - 3 * y) + 0.002F * static_cast<float>(random.normal()));
  }
  const Steps steps{.library = kLibrary,
                    .start = given({kSteps, 2}, start),
                    .end = given({kSteps, 2}, end),
                    .dt = constant({kSteps}, kDt, kDt)};
  const Tensor log_variance = constant({1, 2, 2}, -6, -6);
  const Parameter coefficients = parameters.add({1, 2, 6}, draw({12}, -1, 1), {.l1 = 0.02F});
  Adam adam(parameters, {.start = 0.01F, .peak = 0.05F, .warm_up = 50, .steps = 1000}, 10);
  Tape tape(*device);
  for (int step = 0; step < 1000; ++step) {
    tape.rewind();
    adam.minimise(tape, affine(tape, mean(tape, step_log_likelihood(tape, steps, coefficients, log_variance)), -1));
  }
  const std::vector<float> found = coefficients.values();
  for (std::size_t i = 0; i < truth.size(); ++i) {
    CHECK((found[i] == 0) == (truth[i] == 0));
    CHECK(found[i] == Approx(truth[i]).margin(0.01));
  }
}

}  // namespace amore::autodiff
