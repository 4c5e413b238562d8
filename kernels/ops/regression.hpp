// The passes over rows that robust regression takes, in double precision, on one thread and the best instruction set
// of this processor. All arrays are in host memory, with the last index running fastest.
#pragma once

#include <cstddef>

namespace amore::ops::simd {

/// gram += sum_i posterior[i] weight[i] rows[i]' rows[i]: the M-step of a mixture of robust regressions.
struct WeightedGram {
  std::size_t count, width;
  const double* rows;                ///< [count, width]
  double* gram;                      ///< [width, width], symmetric.
  const float* weight = nullptr;     ///< [count]. If null, each row counts once and the fields below are not read.
  const float* posterior = nullptr;  ///< [count], `stride` apart.
  std::size_t stride = 1;
  float negligible = 0;  ///< A row whose posterior is below this is not read.
};
/// Of the rows that were read: the sum of posterior * weight, and of the posterior.
struct GramTotals {
  double weight = 0, posterior = 0;
};

/// The E-step of a regression with Student-t residuals (Lange, Little and Taylor, 1989). With nu degrees of freedom,
///   distance    = sum_m (target[m] - coefficients[m] . features)^2 / variance[m], at most 1e30, which NaN becomes too
///   weight      = 1 / (1 + distance / nu)
///   log_density = peak + (nu + targets) / 2 * log(weight)
struct StudentScores {
  std::size_t count, features, targets;
  const double* rows;          ///< [count, feature + target]
  const double* coefficients;  ///< [target, feature]
  const double* variance;      ///< [target]
  float degrees_of_freedom, peak;
  float* weight;       ///< [count]
  float* log_density;  ///< [count], `stride` apart, or null.
  std::size_t stride;
};

/// Sums over a filter's innovations. A cell counts unless its variance is NaN. A row is an inlier if the sum of
/// innovation^2 / variance over those cells is below `gate`, and is left out if that sum is NaN.
struct InnovationSums {
  std::size_t count, width;
  std::size_t columns;                  ///< The first so many of each row are read.
  const double *innovation, *variance;  ///< [count, width]
  double gate;
  double* cells;     ///< [column]: how many count.
  double* inliers;   ///< [column]: how many of those are in inliers.
  double* whitened;  ///< [column]: innovation^2 / variance, over the inliers.
  double* volume;    ///< [column]: log(variance) over the cells, or 700 for a cell where that is not finite.
  double* outliers;  ///< How many rows are.
};

/// The value that sorting would put at `rank`, which is below `count`. The values are overwritten.
struct OrderStatistic {
  std::size_t count, rank;
  double* values;
};

GramTotals run(const WeightedGram& op);
void run(const StudentScores& op);
void run(const InnovationSums& op);
double run(const OrderStatistic& op);

}  // namespace amore::ops::simd
