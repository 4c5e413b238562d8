#pragma once

#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "models/estimate/data_scales.hpp"
#include "models/estimate/normal_equations.hpp"
#include "models/inference/filter.hpp"

namespace amore {

/// Variances, by state.
struct Noise {
  std::vector<double> measurement;
  std::vector<double> process;  ///< Per unit of time.

  /// The standard deviation of the residual of one step of `dt`.
  double deviation(std::size_t state, double dt) const {
    return std::sqrt(2 * measurement[state] + process[state] * dt);
  }
};

/// The Kalman filter of one mode along some runs, as an estimator sees it. Without measurement noise it scores single
/// steps; without process noise it shoots through a whole run; and between the two it weighs each as it should. Every
/// call reads the mode's equations as they are then.
class ModeFilter {
 public:
  struct Source {
    const Model& model;
    std::size_t mode;
    const DataScales& scales;
    ops::Device* device;
  };
  /// Keeps references to the source's parts and to the data.
  ModeFilter(const Source& source, const Dataset& data, std::span<const Series> runs);

  /// Minus twice the log-likelihood, in which an outlier's cost is bounded.
  double cost(const Noise& noise);

  NormalEquations normal_equations(const Noise& noise, std::span<const Summand> columns);

  /// Whether the rows leave the state uncertain enough for the points of linearisation to matter.
  bool uncertain(const Noise& noise) const;

  /// Chooses where the steps are linearised from now on, so that the points are independent of the innovations.
  /// Under process noise those are the filter's estimates. Without it the smoother's are both independent and better:
  /// the filter's would take the first row of each run at its word, and false terms would fit that error.
  /// Returns whether they are the smoother's.
  bool relinearise(const Noise& noise);

  /// Sums over the rows that are no outliers, by column.
  struct Squares {
    std::vector<double> whitened, inliers, cells;
    std::vector<double> volume;  ///< The sum of the variances' logarithms.
    double outliers = 0;
  };
  Squares squares(const Noise& noise);

  /// [column]: the sizes of the innovations, over the root of each series' noise gain, leaving out those that an
  /// unknown start makes far wider than `variance` [column]. No row is an outlier to it.
  std::vector<std::vector<double>> sizes(const Noise& noise, std::span<const double> variance);

  /// [place, state]: the innovations, of which none is an outlier. NaN where there is none.
  const Matrix& errors(const Noise& noise);

  /// [place, state], as the filter estimates it at each row of each run in turn.
  Matrix states(const Noise& noise);

 private:
  void run(const Noise& noise, const amore_innovations_out& out, std::span<const Summand> columns = {},
           bool gated = true);
  amore_innovations_out with_innovations();
  /// The squared distance of a row, or NaN if it has no innovation.
  double distance(std::size_t place) const;

  Source source_;
  const Dataset& data_;
  Windows windows_;
  Matrix trajectory_;             ///< [place, state], or empty.
  Matrix innovation_, variance_;  ///< [place, state]
};

}  // namespace amore
