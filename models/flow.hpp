#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/model.hpp"

namespace amore {

/// Evaluates and integrates a model's equations. It holds scratch memory, so each thread needs its own, and a
/// reference to the model. A `point` is [variable]: the states, then the inputs.
class Flow {
 public:
  explicit Flow(const Model& model);

  /// rate[state] = dy/dt in `mode`.
  void rate(std::size_t mode, std::span<const double> point, std::span<double> rate);

  /// Carries `point` through `dt` in `mode` by the model's integrator, and sets its inputs to `next_inputs`.
  void step(std::size_t mode, double dt, std::span<const double> next_inputs, std::span<double> point);

 private:
  const Model& model_;
  std::vector<double> features_;
  std::vector<double> stage_;
  std::vector<double> slope_;
  std::vector<double> sum_;
};

}  // namespace amore
