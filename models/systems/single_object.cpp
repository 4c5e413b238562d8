#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "models/dynamics/crossing.hpp"
#include "models/systems/catalogue.hpp"

namespace amore::systems {
namespace {

using State = std::vector<double>;

/// How one series starts and switches.
struct Motion {
  State state;
  /// The mode that holds at a time and state.
  std::function<std::size_t(double time, const State& state)> regime = [](double, const State&) { return 0; };
  std::function<void(State& state)> on_switch = [](State&) {};
  double escape = std::numeric_limits<double>::infinity();  ///< The series ends once a state is this large.

  bool escaped() const {
    return std::ranges::any_of(state, [&](double value) { return !(std::abs(value) < escape); });
  }
};

/// Carries the motion from `time` to `end` through every switch on the way, and adds up the time `spent` in each
/// mode.
void advance(Flow& flow, Motion& motion, double time, double end, std::size_t& mode, std::span<double> spent) {
  State trial;
  const auto switches_within = [&](double dt) {
    trial = motion.state;
    flow.step(mode, dt, {}, trial);
    return motion.regime(std::min(time + dt, end), trial) != mode;
  };
  while (switches_within(end - time)) {
    const double dt = locate_event(end - time, switches_within);
    flow.step(mode, dt, {}, motion.state);
    spent[mode] += dt;
    time = std::min(time + dt, end);
    mode = motion.regime(time, motion.state);
    motion.on_switch(motion.state);
  }
  spent[mode] += end - time;
  motion.state.swap(trial);
}

Simulator following(std::function<Motion(Random&)> draw) {
  return [draw = std::move(draw)](Flow& flow, const Sampling& sampling, Random& random) {
    Motion motion = draw(random);
    std::size_t mode = motion.regime(0, motion.state);
    Track track{.values = motion.state, .labels = {static_cast<int>(mode)}};
    for (std::size_t row = 1; row < sampling.rows; ++row) {
      const auto time = [&](std::size_t sub) {
        return sampling.step * (static_cast<double>(row - 1) + static_cast<double>(sub) / sampling.substeps);
      };
      std::array<double, 2> spent{};
      for (std::size_t sub = 0; sub < sampling.substeps; ++sub) {
        advance(flow, motion, time(sub), time(sub + 1), mode, spent);
        if (motion.escaped()) return std::vector{track};
      }
      track.values.insert(track.values.end(), motion.state.begin(), motion.state.end());
      track.labels.push_back(spent[1] > spent[0] ? 1 : 0);
    }
    return std::vector{track};
  };
}

/// A mass on a spring that leaves the ground at l = 1.
System hopper() {
  const auto draw = [](Random& random) {
    return Motion{.state = {random.uniform(0.5, 3), random.uniform(-1, 1)},
                  .regime = [](double, const State& state) { return state[0] > 1 ? 1 : 0; }};
  };
  const Equations compression{{{"v", 1}}, {{"1", 11}, {"l", -10}}};
  const Equations flight{{{"v", 1}}, {{"1", -1}}};
  return {.name = "hopper",
          .states = {"l", "v"},
          .modes = {compression, flight},
          .series = 240,
          .rows = 150,
          .step = 0.033,
          .noise = 1e-6,
          .substep = 2e-3,
          .simulate = following(draw)};
}

/// An infection in a school of 1000, which spreads faster in term (mode 1) than in the breaks. Time is in days.
System sir() {
  constexpr double kPupils = 1000;
  constexpr double kYear = 365;
  const auto equations = [&](double transmission) {
    return Equations{{{"1", kPupils / kYear}, {"S", -1 / kYear}, {"S*I", -transmission / kPupils}},
                     {{"S*I", transmission / kPupils}, {"I", -1.0 / 5 - 1 / kYear}}};
  };
  const auto in_term = [](double time, const State&) {
    // A period includes its last instant, so a kick shows in the first row after the change.
    const double day = time > 0 ? time - kYear * (std::ceil(time / kYear) - 1) : 0;
    return (day > 35 && day <= 155) || day > 225 ? 1 : 0;
  };
  const auto draw = [=](Random& random) {
    const double recovered = random.uniform(900, 980);
    const double infected = random.uniform(0, kPupils - recovered);
    const auto kick = [&random](State& state) {
      for (double& count : state) count = std::abs(count + static_cast<double>(random.below(5)) - 2);
    };
    return Motion{.state = {kPupils - recovered - infected, infected}, .regime = in_term, .on_switch = kick};
  };
  return {.name = "sir",
          .states = {"S", "I"},
          .modes = {equations(9.336 / 1.8), equations(9.336 * 1.8)},
          .series = 240,
          .rows = 730,
          .step = 1,
          .substep = 1.0 / 32,
          .simulate = following(draw)};
}

/// Two flows that no polynomial matches, with one switch at a random time. Both escape in finite time.
System cos_exp() {
  const auto draw = [](Random& random) {
    const double change = random.uniform(0.1, 0.3);
    const std::size_t first = random.below(2);
    return Motion{.state = {random.uniform(-2.8, 1)},
                  .regime = [=](double time, const State&) { return time > change ? 1 - first : first; },
                  .escape = 3};
  };
  const Equations with_cos{{{"x", 1}, {"x^2", 1}, {"cos(x)", 1}}};
  const Equations with_exp{{{"x", 1}, {"exp(x)", 1}}};
  return {.name = "cos-exp",
          .states = {"x"},
          .library = {.degree = 3, .functions = {"sin", "cos", "exp"}},
          .modes = {with_cos, with_exp},
          .series = 120,
          .rows = 120,
          .step = 0.005,
          .substep = 2.5e-4,
          .simulate = following(draw)};
}

/// A system of one mode, started anywhere in a box.
struct Smooth {
  std::string name;
  std::vector<std::string> states;
  Equations equations;
  int degree = 2;
  double step = 0;
  State low;
  State high;
};

System smooth(const Smooth& system) {
  const auto draw = [system](Random& random) {
    Motion motion;
    for (std::size_t m = 0; m < system.states.size(); ++m) {
      motion.state.push_back(random.uniform(system.low[m], system.high[m]));
    }
    return motion;
  };
  return {.name = system.name,
          .states = system.states,
          .library = {.degree = system.degree},
          .modes = {system.equations},
          .series = 24,
          .rows = 300,
          .step = system.step,
          .substep = system.step / 64,
          .simulate = following(draw)};
}

}  // namespace

std::vector<System> single_object_systems() {
  const std::vector<std::string> xy{"x", "y"};
  const std::vector<std::string> masses{"x", "y", "p", "q"};
  const Equations linear{{{"x", -0.1}, {"y", 2}}, {{"x", -2}, {"y", -0.1}}};
  const Equations cubic{{{"x^3", -0.1}, {"y^3", 2}}, {{"x^3", -2}, {"y^3", -0.1}}};
  const Equations coupled{{{"p", 1}}, {{"q", 1}}, {{"x", -6}, {"y", 2}}, {{"x", 2}, {"y", -6}}};
  const Equations lorenz{{{"x", -10}, {"y", 10}}, {{"x", 28}, {"y", -1}, {"x*z", -1}}, {{"x*y", 1}, {"z", -2.67}}};
  const Equations hopf{{{"x", 0.5}, {"y", 1}, {"x^3", -1}, {"x*y^2", -1}},
                       {{"x", -1}, {"y", 0.5}, {"x^2*y", -1}, {"y^3", -1}}};
  const Equations selkov{{{"x", -1}, {"y", 0.08}, {"x^2*y", 1}}, {{"1", 0.6}, {"y", -0.08}, {"x^2*y", -1}}};
  const Equations duffing{{{"y", 1}}, {{"x", 1}, {"y", -0.35}, {"x^3", -1}}};
  return {hopper(),
          sir(),
          cos_exp(),
          smooth({"linear", xy, linear, 2, 0.05, {-2, -2}, {2, 2}}),
          smooth({"cubic", xy, cubic, 3, 0.02, {0.6, -1.5}, {1.5, 1.5}}),
          smooth({"coupled", masses, coupled, 2, 0.05, {-1, -1, -1, -1}, {1, 1, 1, 1}}),
          smooth({"lorenz", {"x", "y", "z"}, lorenz, 2, 0.01, {-10, -10, 10}, {10, 10, 30}}),
          smooth({"hopf", xy, hopf, 3, 0.03, {-2, -2}, {2, 2}}),
          smooth({"selkov", xy, selkov, 3, 0.1, {0, 0}, {2, 2}}),
          smooth({"duffing", xy, duffing, 3, 0.05, {-2, -2}, {2, 2}})};
}

}  // namespace amore::systems
