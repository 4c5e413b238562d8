#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/dynamics/flow.hpp"
#include "models/inference/filter.hpp"

namespace amore {

/// The innovations kernel's interacting multiple model filter, a row at a time and in constant memory. Call predict()
/// and then update() for each row; empty cells and repeated times are allowed.
class ImmFilter {
 public:
  explicit ImmFilter(const Model& model);

  /// Forgets the series so far.
  void restart() { started_ = false; }

  /// From now on the measurement variance is the model's times `gain` [state], or times 1 if that is empty.
  void scale_noise(std::span<const double> gain);
  /// [state]
  std::span<const double> measurement_variance() const { return system_.measurement_variance; }

  /// Steps each mode to the next row, given its time, its inputs, which must all be known, and any slopes of those.
  void predict(double time, std::span<const double> inputs, std::span<const double> slopes = {});
  /// The inputs over that step.
  InputPath inputs() const { return inputs_into(model_, step_, 1); }
  /// The predicted observation [state] under `mode`, and the variance of its error.
  std::span<const double> mean(std::size_t mode) const { return mean_.row(mode); }
  std::span<const double> variance(std::size_t mode) const { return variance_.row(mode); }
  /// [mode]: the density of that row's `cells` [state], had each mode predicted another state [mode, state].
  Array2<float> score(std::span<const double> cells, const Matrix& mean, const Matrix& variance) const;

  /// Takes in that row's `cells` [state], and gives log p(row | earlier rows, mode) for each mode.
  void update(std::span<const double> cells, std::span<double> log_emission);

  /// The best estimate [variable] of the true point at the last row.
  std::span<const double> point() const { return point_; }
  /// [state, state]: a matrix A such that A A' is the covariance of that estimate.
  Matrix covariance_root() const;

 private:
  amore_innovation_call call() const;

  const Model& model_;
  KernelSystem system_;
  Flow flow_;
  Dataset step_;  ///< The last row and the next.
  Windows window_;
  bool started_ = false;
  Matrix belief_, ahead_;   ///< [mode, belief]: after the last row, and before the next.
  Matrix mean_, variance_;  ///< [mode, state]
  Matrix innovation_, spread_;
  std::vector<float> scores_;
  std::vector<double> point_, trial_;
};

}  // namespace amore
