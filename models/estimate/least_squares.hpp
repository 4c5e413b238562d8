// Linear least squares through Gram matrices, whose size does not depend on the number of rows.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/matrix.hpp"

namespace amore {

/// gram += rows' * rows, for `rows` [n, gram.cols()].
void add_gram(std::span<const double> rows, Matrix& gram);

/// Regresses the Gram matrix's last columns on its first `features`, with a ridge just large enough to keep
/// dependent features finite. The result is [target, feature].
Matrix solve_dense(const Matrix& gram, std::size_t features);

/// The problem |target - sum_j x_j columns[j]|^2 + constant, in as few dimensions as it has. Unlike the Gram matrix
/// it gives residuals as lengths rather than as differences of squares, so a nearly exact fit keeps its digits.
class LeastSquares {
 public:
  /// From the first `features` columns of a Gram matrix, and its column `target`. Columns are scaled to length 1.
  LeastSquares(const Matrix& gram, std::size_t features, std::size_t target);

  std::size_t size() const { return columns_.rows(); }
  /// The length that a column had. A coefficient times this is the unknown x_j.
  double length(std::size_t column) const { return lengths_[column]; }

  /// target += amount * column.
  void shift(std::size_t column, double amount);
  /// What is left of the target, squared.
  double residual() const;
  /// Whether a column reaches outside the span of those eliminated.
  bool independent(std::size_t column) const;
  /// By how much eliminating a column would lower the residual.
  double gain(std::size_t column) const;
  /// Fits a column: projects it out of the target and of every column. Does nothing if it is not independent.
  void eliminate(std::size_t column);
  /// The same problem over the listed columns alone, without the part of the target that they cannot reach.
  LeastSquares restricted(std::span<const std::size_t> columns) const;

  /// Backward elimination: the independent columns, from the last that it would drop to the first.
  std::vector<std::size_t> by_need() const;

  struct Solution {
    std::vector<double> values;     ///< [listed column]; 0 for one that depends on those before it.
    std::vector<double> variances;  ///< Of those values, under noise of variance 1.
    double residual = 0;
  };
  Solution solve(std::span<const std::size_t> columns) const;

 private:
  LeastSquares() = default;
  /// Gram-Schmidt over the listed columns: row i holds each column's, and last the target's, part along the i-th.
  Matrix triangle(std::span<const std::size_t> columns, double& residual) const;

  Matrix columns_;  ///< [column, dimension]
  std::vector<double> target_;
  std::vector<double> lengths_;
};

}  // namespace amore
