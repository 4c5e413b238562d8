#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/matrix.hpp"
#include "models/dynamics/delay_line.hpp"
#include "models/dynamics/stepper.hpp"
#include "models/forecast/chain.hpp"
#include "models/inference/imm_filter.hpp"
#include "models/inference/noise_level.hpp"
#include "models/model/model.hpp"

namespace amore {

/// The causal filter of one series, a row at a time and in constant memory: one-step forecasts, the context of
/// multi-step ones, and live use. It runs the recursion of amore_filter over (mode, count), with one more way into a
/// mode: a guard that fires within the step, and predicts the row through that event and its reset.
///
/// For each row call predict() and then update(). To look ahead, predict() may be called with a guessed time and
/// inputs, and then again with the real ones. Empty cells (NaN) and repeated times are allowed; time must not fall.
class Filter {
 public:
  explicit Filter(const Model& model);

  /// Forgets the series so far.
  void restart();

  /// An empty input keeps its last value. Without their `slopes`, smooth inputs are linear.
  void predict(double time, std::span<const double> inputs, const Influence& influence = {},
               std::span<const double> slopes = {});
  /// The value that the predicted observation of a state stays under with this probability. Always finite.
  /// An angle is not wrapped.
  double quantile(std::size_t state, double probability) const;

  /// Takes in the row's measured states: all but the latent ones. Any further values are ignored.
  void update(std::span<const double> states);

  /// [mode]: the probability of each being in force at the last row.
  std::span<const double> modes() const { return modes_; }
  /// [mode, count]: the same with the count.
  const Matrix& chain() const { return chain_; }
  /// The best estimate [variable] of the true point at the last row.
  std::span<const double> point() const { return point_; }
  /// [state, state]: a matrix A such that A A' is the covariance of that estimate.
  Matrix covariance_root() const { return imm_.covariance_root(); }
  /// [state]: that of a measurement in this series, going by its rows so far.
  std::span<const double> measurement_variance() const { return imm_.measurement_variance(); }
  /// [state]: by how much the last row passed a mode's prediction, in one usual step; otherwise 0.
  std::span<const double> residual(std::size_t mode) const { return last_residual_.row(mode); }
  /// How far the last row lay from the nearest plausible prediction, in standard deviations, as the root mean square
  /// over its states. About 1 while the model holds; NaN for a first or an empty row.
  double surprise() const { return surprise_; }

 private:
  /// One way of getting to the next row: a whole step in one mode, or a step in which a guard fires.
  struct Branch {
    double weight = 0;
    std::size_t mode = 0;  ///< In force at the end.
    std::vector<double> mean;
    std::vector<double> variance;
    bool wild = false;  ///< Whether it leaps far out of all that was seen, while a plausible branch does not.
  };

  void predict_guard(std::size_t mode, double dt, const Influence& influence);
  void spread_chain(const Influence& influence);
  void mark_wild_branches(double dt);
  void keep_residuals();
  void weigh_branches();
  void score_guards();
  /// From the row, in standard deviations, summed over the cells that are not empty.
  double squared_distance(const Branch& branch) const;

  const Model& model_;
  ImmFilter imm_;
  RecentNoise noise_;
  Stepper stepper_;
  Spontaneous spontaneous_;
  bool started_ = false;
  bool after_whole_row_ = false;
  double time_ = 0;
  double next_time_ = 0;
  double surprise_ = 0;
  std::vector<double> point_;
  std::vector<double> inputs_;
  std::vector<double> row_;
  std::size_t cells_ = 0;  ///< Of row_, that are not empty.
  std::vector<double> modes_;
  Matrix last_residual_;  ///< [mode, state]
  Matrix chain_;
  Matrix predicted_;              ///< [mode, count], by the branches in which no guard fires.
  std::vector<Branch> branches_;  ///< For each mode its whole step; then for each mode its guard.
  std::vector<double> scores_;    ///< [branch]
  std::vector<double> trial_;
};

/// What is known once a row has arrived.
struct Reading {
  int mode = 0;                       ///< The likeliest.
  std::vector<double> probabilities;  ///< [mode]
  /// [measured state]: the next row, if it comes after the same step as this one did and with the same inputs.
  std::vector<double> next;
  double surprise = 0;  ///< As Filter::surprise().
};

/// Filters the rows of one series as they arrive.
class LiveFilter {
 public:
  explicit LiveFilter(const Model& model);

  /// Begins a new series.
  void restart();
  /// Throws InputError if the time is not a number, or falls. The next call overwrites the result.
  const Reading& push(double time, std::span<const double> states, std::span<const double> inputs);

 private:
  const Model& model_;
  Filter filter_;
  DelayLine inputs_;
  double time_ = 0;
  double step_ = 0;
  Reading reading_;
};

}  // namespace amore
