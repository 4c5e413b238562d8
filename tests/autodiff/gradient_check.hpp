#pragma once

#include <cmath>
#include <functional>
#include <vector>

#include "autodiff/parameters.hpp"
#include "tests/catch.hpp"

namespace amore::testing {

struct Differencing {
  float step = 1e-2F;  ///< In each parameter's own unit. Single precision allows nothing much smaller.
  double tolerance = 2e-3;
};

/// Holds the tape's gradient of a scalar against central differences, for every parameter that is not frozen.
inline void check_gradient(autodiff::Parameters& parameters, const std::function<autodiff::Var(autodiff::Tape&)>& loss,
                           const Differencing& rule = {}) {
  autodiff::Tape tape(parameters.device());
  for (int pass = 0; pass < 2; ++pass) {  // the second must not add to the first
    tape.rewind();
    tape.backward(loss(tape));
  }
  const std::vector<float> gradient = parameters.gradients().download();
  const std::vector<float> values = parameters.values().download();
  const std::vector<autodiff::Treatment> treatments = parameters.treatments().download();
  double steepest = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    const float unit = treatments[i].unit;
    if (unit == 0) continue;
    const auto loss_at = [&](float value) {
      std::vector<float> moved = values;
      moved[i] = value;
      parameters.values().upload(moved);
      tape.rewind();
      return double{loss(tape).download()[0]};
    };
    const float high = values[i] + rule.step * unit;
    const float low = values[i] - rule.step * unit;
    const double slope = (loss_at(high) - loss_at(low)) / (high - low) * unit;
    INFO("parameter " << i);
    CHECK(gradient[i] * unit == Approx(slope).epsilon(0.01).margin(rule.tolerance));
    steepest = std::max(steepest, std::abs(slope));
  }
  parameters.values().upload(values);
  CHECK(steepest > 10 * rule.tolerance);
}

}  // namespace amore::testing
