#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "models/model/model.hpp"

namespace amore {

/// Follows the continuous state of one series, causally and in constant memory, and scores each row under each mode.
/// For clean data the state is the last row. For a noisy model it is estimated by interacting Kalman filters, one
/// for each mode. Call predict() and then update() for each row; empty cells and repeated times are allowed.
class ImmFilter {
 public:
  explicit ImmFilter(const Model& model);
  ~ImmFilter();

  /// Forgets the series so far.
  void restart();

  /// From now on the measurement variance is the model's times `gain` [state], or times 1 if that is empty.
  void scale_noise(std::span<const double> gain);
  /// [state]
  std::span<const double> measurement_variance() const;

  /// Whether the state is estimated from many rows.
  bool filtering() const;

  /// Steps each mode to the next row, given its time and inputs. Unless it is filtering, a caller that knows where each
  /// mode's flow takes point() may save it the work by giving those `ends` [mode, state].
  void predict(double time, std::span<const double> inputs, std::span<const double> ends = {});
  /// The predicted observation [state] under `mode`, and the variance of its error.
  std::span<const double> mean(std::size_t mode) const;
  std::span<const double> variance(std::size_t mode) const;

  /// Takes in that row's states, and gives log p(row | earlier rows, mode) for each mode.
  void update(std::span<const double> states, std::span<double> log_emission);
  /// The best estimate [variable] of the true point at the last row.
  std::span<const double> point() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace amore
