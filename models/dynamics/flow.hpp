#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/dynamics/inputs.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Evaluates and integrates a model's equations at one point, as they were when it was made. It holds scratch memory,
/// so each thread needs its own, and a reference to the model. A `point` is [variable]: the states, then the inputs.
class Flow {
 public:
  explicit Flow(const Model& model);

  /// rate[state] = dx/dt in `mode`.
  void rate(std::size_t mode, std::span<const double> point, std::span<double> rate);

  /// [state, state]: the derivatives of that rate by the states. It lasts until the next call.
  const Matrix& jacobian(std::size_t mode, std::span<const double> point);

  /// What the column of a state would hold at `point`, without noise.
  double observe(std::size_t mode, std::span<const double> point, std::size_t state);

  /// Carries `point` through `dt` in `mode` by the model's integrator, and its inputs along their path.
  void step(std::size_t mode, double dt, const InputPath& inputs, std::span<double> point) {
    step(mode, dt, inputs, point, model_.modes[mode].substeps);
  }
  void step(std::size_t mode, double dt, const InputPath& inputs, std::span<double> point, int substeps);

 private:
  struct Product {
    std::size_t term;
    double coefficient;
  };

  double sum(std::size_t mode, std::size_t equation) const;
  /// A sub-step of length h from `stage_`, by the rule that amore/kernels.h gives. It leaves the mean rate in `total_`.
  void solve_implicit(std::size_t mode, double h);

  const Model& model_;
  Array2<std::vector<Product>> equations_;  ///< [mode, equation], without their zeros.
  std::vector<double> features_, stage_, slope_, total_, term_slopes_;
  Matrix jacobian_;
};

}  // namespace amore
