#include "models/automaton/least_squares.hpp"

#include <Eigen/Cholesky>

namespace amore {
namespace {

Eigen::MatrixXd to_eigen(const Matrix& matrix) {
  using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  return RowMajor::Map(matrix.flat().data(), static_cast<Eigen::Index>(matrix.rows()),
                       static_cast<Eigen::Index>(matrix.cols()));
}

/// Solves x'x w = right. The ridge is relative to each column, and only there to make a singular system solvable.
std::vector<double> solve_normal(const Eigen::MatrixXd& x, const Eigen::VectorXd& right) {
  Eigen::MatrixXd gram = x.transpose().lazyProduct(x);
  gram.diagonal() *= 1 + 1e-13;
  const Eigen::VectorXd weights = gram.ldlt().solve(right);
  return {weights.begin(), weights.end()};
}

}  // namespace

std::vector<double> solve_least_squares(const Matrix& design, std::span<const double> target) {
  const Eigen::MatrixXd x = to_eigen(design);
  return solve_normal(x, x.transpose().lazyProduct(Eigen::VectorXd::Map(target.data(), x.rows())));
}

std::vector<double> solve_covariance(const Matrix& points, std::span<const double> right) {
  Eigen::MatrixXd x = to_eigen(points);
  x.rowwise() -= x.colwise().mean().eval();
  return solve_normal(x, Eigen::VectorXd::Map(right.data(), x.cols()));
}

}  // namespace amore
