// Data from equations that a test spells out.
#pragma once

#include <array>

#include "core/random.hpp"
#include "models/dynamics/flow.hpp"
#include "tests/models/fit/outcome.hpp"

namespace amore::testing {

inline std::vector<double> evenly(double step, std::size_t rows) {
  std::vector<double> times(rows);
  for (std::size_t row = 0; row < rows; ++row) times[row] = step * static_cast<double>(row);
  return times;
}

/// A quadratic system of one mode, and the times at which it is recorded.
struct Simulation {
  Model model() const {
    Model made = blank_model(Library(states, {}), states.size(), 1);
    for (const auto& [name, value] : equations) {
      const std::size_t colon = name.find(':');
      const auto state = std::ranges::find(states, name.substr(0, colon)) - states.begin();
      made.modes[0].coefficients(state, made.library.find(name.substr(colon + 2)).value()) = value;
    }
    made.modes[0].substeps = 40;
    return made;
  }

  /// A series from each start [series, state], in which `step(flow, dt, point)` leads from row to row.
  template <class Step>
  Dataset runs(const Matrix& starts, Step step) const {
    const Model truth = model();
    Flow flow(truth);
    Dataset data{.states = states, .values = Matrix(0, states.size())};
    for (std::size_t s = 0; s < starts.rows(); ++s) {
      data.series.push_back({data.rows(), times.size(), s});
      std::vector point(starts.row(s).begin(), starts.row(s).end());
      for (std::size_t row = 0; row < times.size(); ++row) {
        if (row > 0) step(flow, times[row] - times[row - 1], point);
        data.time.push_back(times[row]);
        data.values.append_row(point);
      }
    }
    return data;
  }

  /// By the flow, from starts whose states are drawn between `low` and `high`.
  Dataset runs(std::size_t count, double low, double high) const {
    return runs(starts(count, low, high), [](Flow& flow, double dt, std::span<double> x) { flow.step(0, dt, {}, x); });
  }

  Matrix starts(std::size_t count, double low, double high) const {
    Random random(5);
    Matrix drawn(count, states.size());
    for (double& value : drawn.flat()) value = low + (high - low) * random.uniform();
    return drawn;
  }

  std::vector<std::string> states;
  Coefficients equations;
  std::vector<double> times;
};

/// Carries `x` from `t` through `dt` under dx/dt = rate(t, x), by the midpoint rule in fine steps.
template <std::size_t kSize, class Rate>
void integrate(std::array<double, kSize>& x, double t, double dt, Rate rate) {
  constexpr int kSteps = 40;
  for (int i = 0; i < kSteps; ++i) {
    const double h = dt / kSteps, now = t + i * h;
    std::array<double, kSize> middle = rate(now, x);
    for (std::size_t m = 0; m < kSize; ++m) middle[m] = x[m] + h / 2 * middle[m];
    const std::array<double, kSize> slope = rate(now + h / 2, middle);
    for (std::size_t m = 0; m < kSize; ++m) x[m] += h * slope[m];
  }
}

/// A new level every 0.8, which is 40 rows.
inline double stairs(double t) { return Random(static_cast<std::uint64_t>(t / 0.8 + 1e-9)).uniform(-1, 1); }

inline Dataset with_noise(Dataset data, double deviation) {
  Random random(7);
  for (double& value : data.values.flat()) value += deviation * random.normal();
  return data;
}

}  // namespace amore::testing
