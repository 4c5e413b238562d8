#include "models/dynamics/inputs.hpp"

#include <algorithm>
#include <cmath>

namespace amore {

void InputPath::at(double along, std::span<double> inputs) const {
  const double s = begin + along * (end - begin);
  for (std::size_t u = 0; u < first.size(); ++u) {
    const double rise = last[u] - first[u];
    inputs[u] = rule->of(u) == Between::hold ? first[u] : first[u] + s * rise;
    if (rule->of(u) != Between::smooth || first_slope.empty()) continue;
    // Hermite's cubic, as the straight line and its bends towards the two slopes.
    inputs[u] += s * (1 - s) * ((1 - s) * (dt * first_slope[u] - rise) - s * (dt * last_slope[u] - rise));
  }
}

void InputPath::arrive(std::span<double> inputs) const {
  end < 1 ? at(1, inputs) : static_cast<void>(std::ranges::copy(last, inputs.begin()));
}

InputPath InputPath::part(double from, double to) const {
  InputPath inner = *this;
  inner.begin = std::lerp(begin, end, from);
  inner.end = std::lerp(begin, end, to);
  return inner;
}

InputPath inputs_into(const Model& model, const Dataset& data, std::size_t row) {
  return {.rule = &model.integrator,
          .first = data.observations().row(row - 1).subspan(model.states),
          .last = data.observations().row(row).subspan(model.states),
          .first_slope = data.input_slopes.row(row - 1),
          .last_slope = data.input_slopes.row(row),
          .dt = data.time[row] - data.time[row - 1]};
}

}  // namespace amore
