#include "core/error.hpp"
#include "models/automaton/explain.hpp"
#include "models/automaton/surfaces.hpp"
#include "models/model/model_file.hpp"
#include "models/model/text.hpp"
#include "models/systems/systems.hpp"
#include "tests/catch.hpp"
#include "tests/models/automaton/known_systems.hpp"

namespace amore::testing {
namespace {

Model thermostat(const Sum& measured, double low, double high, bool sampled) {
  Model model = model_of({"x", "u"}, {{{{"1", 30}, {"x", -1}}}, {{{"x", -0.5}}}}, 0.01);
  Sum negated = measured;
  for (auto& term : negated) term.second = -term.second;
  add_guard(model, 0, 1, measured, high).sampled = sampled;
  add_guard(model, 1, 0, negated, -low).sampled = sampled;
  return model;
}

const Texts kHopperRules{"0 -> mode 1 when l < 1", "1 -> mode 0 when l > 1"};

TEST_CASE("the hopper switches at l = 1, however coarsely it is sampled", "[guards]") {
  const double step = GENERATE(0.033, 0.264);
  const Dataset data = generate({.series = 12, .step = step}).data;
  Model model = hopper();
  model.time_step = step;
  for (Mode& mode : model.modes) mode.substeps = 16;
  CHECK(rules(explained(model, data)) == kHopperRules);
}

TEST_CASE("a guard is found through measurement noise, spikes and empty cells", "[guards]") {
  Model model = hopper();
  Dataset data = generate({.series = 40}).data;
  SECTION("noise") { add_noise(model, data, {0.03, 0.05}); }
  SECTION("spikes and empty cells") {
    for (std::size_t row = 7; row < data.rows(); row += 83) data.values(row, row % 2) = row % 3 == 0 ? 50 : NAN;
  }
  std::size_t guards = 0;
  for (const Transition& transition : explained(model, data).automaton.transitions) {
    if (transition.from == transition.to && transition.guard.empty()) continue;
    INFO(transition_text(model, transition) << (model.noisy ? ", with noise" : ""));
    const double sign = transition.from == 0 ? -1 : 1;
    REQUIRE(transition.guard.size() == 1);
    CHECK(transition.guard[0].weights == terms(model, {{"l", sign}}));
    CHECK(sign * transition.guard[0].threshold == Approx(1).margin(0.03));
    CHECK(transition.reset.empty());
    ++guards;
  }
  CHECK(guards == 2);
}

TEST_CASE("hysteresis, at every instant or at the samples", "[guards]") {
  const bool sampled = GENERATE(false, true);
  const std::string when = sampled ? " at a sample" : "";
  const Model model = thermostat({{"x", 1}}, 20, 25, sampled);
  const Dataset data = record(model, grid(model, starts_between({10, 0}, {19, 0}, 6), 600));
  CHECK(rules(explained(model, data)) == Texts{"0 -> mode 1 when x > 25" + when, "1 -> mode 0 when x < 20" + when});
}

TEST_CASE("a guard on a state and an input together", "[guards]") {
  const Model model = thermostat({{"x", 1}, {"u", -2.5}}, 17.3, 21.8, false);
  const Dataset data = record(model, grid(model, starts_between({10, 0}, {15, 2}, 8), 500));
  CHECK(rules(explained(model, data)) ==
        Texts{"0 -> mode 1 when x - 2.5 u > 21.8", "1 -> mode 0 when x - 2.5 u < 17.3"});
}

TEST_CASE("a guard with two conditions", "[guards]") {
  Model model = thermostat({{"x", 1}}, 20, 25, false);
  model.automaton.transitions[0].guard.push_back({terms(model, {{"u", 1}}), 0.5});
  const Dataset data = record(
      model,
      grid(model, {{10, 0.9}, {12, 0.1}, {14, 0.6}, {16, 0.45}, {11, 0.3}, {13, 0.2}, {15, 0.75}, {17, 0}}, 400));
  CHECK(rules(explained(model, data)) == Texts{"0 -> mode 1 when x > 25 and u > 0.5", "1 -> mode 0 when x < 20"});
}

TEST_CASE("a guard does not depend on the units or on the origin of time", "[guards]") {
  Model model = model_of({"x"}, {{{{"1", 3e7}, {"x", -1e9}}}, {{{"x", -5e8}}}}, 1e-11);
  model.measurement_variance = {1e-18};
  add_guard(model, 0, 1, {{"x", 1}}, 0.025);
  add_guard(model, 1, 0, {{"x", -1}}, -0.02);
  Dataset data = record(model, grid(model, {{0.01}, {0.015}}, 600));
  for (double& time : data.time) time += 1e-5;
  CHECK(rules(explained(model, data)) == rules(model));
}

TEST_CASE("switches by the calendar or by chance have no guard", "[guards]") {
  Generated made = generate({.system = GENERATE("sir", "cos-exp"), .series = 30});
  made.truth.measurement_variance.assign(made.truth.states, 1e-10);
  const Model found = explain(made.truth, made.data, {.modes = made.labels});
  CHECK(found.automaton.transitions.size() >= 2);
  for (const Transition& transition : found.automaton.transitions) {
    INFO(transition_text(found, transition));
    CHECK(transition.guard.empty());
    CHECK(transition.reset.empty());
    CHECK_THAT(transition_text(found, transition), Mentions("no guard holds"));
  }
}

TEST_CASE("three bounces give the ball's floor and restitution", "[resets]") {
  const Dataset data = record(ball(), grid(ball(), {{10, 15}}, 1001));
  const Model found = explained(ball(), data);
  CHECK(rules(found) == Texts{"0 -> mode 0 when h < 0, then v := -0.8 v"});
  CHECK(parse_model(model_text(found), "model.json").automaton == found.automaton);
}

TEST_CASE("a noisy ball", "[resets]") {
  Model model = ball();
  Dataset data = record(model, grid(model, starts_between({5, 0}, {15, 5}, 12), 600));
  add_noise(model, data, {0.03, 0.06});
  const std::vector<Transition> found = explained(model, data).automaton.transitions;
  REQUIRE(found.size() == 1);
  REQUIRE(found[0].guard.size() == 1);
  CHECK(found[0].guard[0].weights == terms(model, {{"h", -1}}));
  CHECK(found[0].guard[0].threshold == Approx(0).margin(0.03));
  REQUIRE(found[0].reset.size() == 1);
  CHECK_THAT(found[0].reset[0].coefficients, Catch::Matchers::Approx(terms(model, {{"v", -0.8}})).epsilon(0.01));
}

TEST_CASE("two walls are two guards", "[resets]") {
  Model model = model_of({"x", "v"}, {{{{"v", 1}}, {{"v", -0.05}}}}, 0.02);
  add_guard(model, 0, 0, {{"x", -1}}, 0).reset = {{1, terms(model, {{"v", -0.9}})}};
  add_guard(model, 0, 0, {{"x", 1}}, 3).reset = {{1, terms(model, {{"v", -0.7}})}};
  const Dataset data = record(model, grid(model, starts_between({0.5, 3}, {2.5, 6}, 6), 300));
  CHECK(rules(explained(model, data)) == rules(model));
}

TEST_CASE("a neuron, in which every state jumps", "[resets]") {
  Model model = model_of({"v", "w"}, {{{{"1", 3}, {"v", -1}, {"w", -1}}, {{"w", -0.3}}}}, 0.01);
  add_guard(model, 0, 0, {{"v", 1}}, 1).reset = {{0, terms(model, {{"1", -0.5}})},
                                                 {1, terms(model, {{"1", 0.25}, {"w", 1}})}};
  const std::vector<Transition> found =
      explained(model, record(model, grid(model, starts_between({0, 0}, {0.5, 1}, 8), 600))).automaton.transitions;
  REQUIRE(found.size() == 1);
  CHECK(guard_text(model, found[0]) == "v > 1");
  REQUIRE(found[0].reset.size() == 2);
  for (std::size_t m = 0; m < 2; ++m) {
    CHECK_THAT(found[0].reset[m].coefficients,
               Catch::Matchers::Approx(model.automaton.transitions[0].reset[m].coefficients).epsilon(1e-3));
  }
}

TEST_CASE("a reset between modes", "[resets]") {
  Model model = hopper();
  model.automaton.transitions[0].reset = {{1, terms(model, {{"v", 0.5}})}};
  const Dataset data = record(model, grid(model, starts_between({1.5, -1}, {3, 1}, 12), 120));
  CHECK(rules(explained(model, data)) == rules(model));
}

TEST_CASE("a solver's repeated times are events", "[resets]") {
  Dataset data{.states = {"h", "v"}, .values = Matrix(5 * 41, 2), .series = {{0, 5 * 41}}};
  double start = 0;
  for (double speed = 10; data.rows() < data.values.rows(); speed *= 0.8) {
    for (int i = 0; i <= 40; ++i) {
      const double t = 2 * speed / 9.81 * i / 40;
      data.values(data.rows(), 0) = speed * t - 9.81 * t * t / 2;
      data.values(data.rows(), 1) = speed - 9.81 * t;
      data.time.push_back(start + t);
    }
    start = data.time.back();
  }
  CHECK(rules(explained(ball(), data)) == rules(ball()));
}

TEST_CASE("series of one, two and three rows explain nothing", "[guards]") {
  const Dataset data = record(hopper(), grid(hopper(), {{2, 0}}, GENERATE(1, 2, 3)));
  CHECK(explained(hopper(), data).automaton.transitions.empty());
}

TEST_CASE("the simplest number in a range", "[guards]") {
  CHECK(simplest_between(24.98, 25.001) == 25);
  CHECK(simplest_between(0, 1) == 0.5);
  CHECK(simplest_between(-1e-4, 3e-3) == 0);
  CHECK(simplest_between(-0.7372, -0.7369) == -0.737);
  CHECK(simplest_between(2, 2) == 2);
}

TEST_CASE("a ball bounces at the right times, and comes to rest", "[simulate]") {
  const Simulation run = simulate(ball(), grid(ball(), {{1, 0}}, 30, GENERATE(0.25, 0.171)), {})[0];
  const double fall = std::sqrt(2 / 9.81);
  REQUIRE(run.events.size() > 10);
  CHECK(run.events[0].time == Approx(fall).epsilon(1e-10));
  CHECK(run.events[2].time == Approx(fall * (1 + 1.6 + 1.28)).epsilon(1e-10));
  CHECK(run.events.back().time == Approx(9 * fall).epsilon(1e-3));
  REQUIRE(run.stop == Stop::none);
  CHECK(run.states(29, 0) == Approx(0).margin(1e-9));
  CHECK(run.states(29, 1) == Approx(0).margin(1e-3));
}

TEST_CASE("a simulation stops where it blows up", "[simulate]") {
  const Model model = model_of({"x"}, {{{{"x^2", 1}}}}, 0.01);
  const Simulation run = simulate(model, grid(model, {{1}}, 200), {})[0];
  CHECK(run.stop == Stop::blow_up);
  CHECK(run.stop_time == Approx(1).margin(0.021));
  CHECK(run.states(50, 0) == Approx(2));
  CHECK(std::ranges::all_of(run.states.flat(), [](double x) { return std::isfinite(x); }));
}

TEST_CASE("a simulation slides along a guard as Filippov says, until a flow leads away", "[simulate]") {
  // On x = 0 the modes mix as 1 + t to 3 - t, so y grows by (1 + t) / 4 until mode 1 lets go at t = 3.
  Model relay = model_of(
      {"x", "y", "t"}, {{{{"1", 1}, {"t", 1}}, {}, {{"1", 1}}}, {{{"1", -3}, {"t", 1}}, {{"1", 1}}, {{"1", 1}}}}, 0.01);
  add_guard(relay, 0, 1, {{"x", 1}}, 0);
  add_guard(relay, 1, 0, {{"x", -1}}, 0);
  const Simulation run = simulate(relay, grid(relay, {{0, 0, 0}}, 41, 0.1), {.mode = 0})[0];
  REQUIRE(run.stop == Stop::none);
  CHECK(run.states(20, 0) == Approx(0).margin(1e-12));
  CHECK(run.states(20, 1) == Approx(1).epsilon(1e-6));
  CHECK(run.states(40, 0) == Approx(0.5).epsilon(1e-3));
  CHECK(run.events.size() == 1);
}

TEST_CASE("two bodies that stick together move on as one", "[simulate]") {
  Model model = model_of({"a", "b", "v", "w"}, {{{{"v", 1}}, {{"w", 1}}, {{"1", 2}}, {}}}, 0.01);
  const std::vector<double> mean = terms(model, {{"v", 0.5}, {"w", 0.5}});
  add_guard(model, 0, 0, {{"a", 1}, {"b", -1}}, 0).reset = {{2, mean}, {3, mean}};
  const Simulation run = simulate(model, grid(model, {{-1, 0, 0, 0}}, 301), {})[0];
  REQUIRE(run.stop == Stop::none);
  // Their centre starts at -1/2, and gains speed at the rate 1 throughout.
  for (const std::size_t m : {0, 1}) CHECK(run.states(300, m) == Approx(4).epsilon(1e-6));
}

TEST_CASE("a switch that was never seen is never drawn", "[simulate]") {
  Model model = model_of({"x"}, {{{{"1", 1}}}, {{{"1", -1}}}, {{}}}, 0.1);
  add_guard(model, 0, 1, {{"x", 1}}, 50);
  const Simulation run = simulate(model, grid(model, {{0}}, 1000), {.mode = 0})[0];
  REQUIRE(run.events.size() == 1);
  CHECK(run.events[0].time == Approx(50));
}

TEST_CASE("without guards, durations do not depend on the rows asked for", "[simulate]") {
  Model clock = model_of({"x"}, {{{{"1", 1}}}, {{{"1", -1}}}}, 0.1);
  clock.switching.stay = Matrix(2, 10, 1);
  clock.switching.stay(0, 9) = clock.switching.stay(1, 9) = 0;
  clock.switching.logits(0, 0) = clock.switching.logits(1, 1) = -50;
  const double step = GENERATE(0.02, 0.5);
  const Simulation run = simulate(clock, grid(clock, {{0}}, static_cast<std::size_t>(5 / step), step), {.mode = 0})[0];
  REQUIRE(run.events.size() >= 4);
  CHECK(run.events[3].time - run.events[0].time == Approx(3));
}

TEST_CASE("a simulation needs a whole first row and a real mode", "[simulate]") {
  CHECK_THROWS_WITH(simulate(ball(), grid(ball(), {{1, NAN}}, 3), {}), Mentions("'v'"));
  CHECK_THROWS_AS(simulate(ball(), grid(ball(), {{1, 0}}, 3), {.mode = 1}), InputError);
}

}  // namespace
}  // namespace amore::testing
