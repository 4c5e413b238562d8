#include "models/estimate/least_squares.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "kernels/ops/regression.hpp"

namespace amore {
namespace {

/// A column of length 1 with less than this left of its square is rounding error of the Gram matrix.
constexpr double kDependent = 1e-13;
constexpr double kRidge = 1e-11;

auto mapped(std::span<double> values) { return Eigen::Map<Eigen::VectorXd>(values.data(), std::ssize(values)); }
auto mapped(std::span<const double> values) {
  return Eigen::Map<const Eigen::VectorXd>(values.data(), std::ssize(values));
}
double dot(std::span<const double> a, std::span<const double> b) { return mapped(a).dot(mapped(b)); }

/// Removes from `vector` its part along `direction`, whose squared length is given, and returns that part's factor.
double project_out(std::span<const double> direction, double square, std::span<double> vector) {
  const double factor = dot(direction, vector) / square;
  mapped(vector) -= factor * mapped(direction);
  return factor;
}

/// Of the leading square of an upper triangle. A zero on the diagonal gives a row of zeros.
Matrix inverse_of(const Matrix& triangle) {
  const std::size_t count = triangle.rows();
  Matrix inverse(count, count);
  for (std::size_t i = count; i-- > 0;) {
    if (triangle(i, i) == 0) continue;
    inverse(i, i) = 1;
    for (std::size_t j = i + 1; j < count; ++j) mapped(inverse.row(i)) -= triangle(i, j) * mapped(inverse.row(j));
    mapped(inverse.row(i)) /= triangle(i, i);
  }
  return inverse;
}

}  // namespace

void add_gram(std::span<const double> rows, Matrix& gram) {
  if (!rows.empty())
    ops::simd::run(ops::simd::WeightedGram{rows.size() / gram.cols(), gram.cols(), rows.data(), gram.flat().data()});
}

Matrix solve_dense(const Matrix& gram, std::size_t features) {
  const auto all = static_cast<Eigen::Index>(gram.cols());
  const auto p = static_cast<Eigen::Index>(features);
  const Eigen::Map<const Eigen::MatrixXd> sums(gram.flat().data(), all, all);
  Eigen::MatrixXd left = sums.topLeftCorner(p, p);
  left.diagonal() = left.diagonal().unaryExpr([](double square) { return square > 0 ? square * (1 + kRidge) : 1; });
  Matrix solution(gram.cols() - features, features);
  Eigen::Map<Eigen::MatrixXd>(solution.flat().data(), p, all - p) = left.llt().solve(sums.topRightCorner(p, all - p));
  return solution;
}

// Cholesky's factorisation with complete pivoting, which stops at the matrix's rank. Eigen's does not reveal it.
LeastSquares::LeastSquares(const Matrix& gram, std::size_t features, std::size_t target) : lengths_(features) {
  for (std::size_t j = 0; j < features; ++j) lengths_[j] = gram(j, j) > 0 ? std::sqrt(gram(j, j)) : 1;
  Matrix left(features, features + 1);
  for (std::size_t i = 0; i < features; ++i) {
    for (std::size_t j = 0; j < features; ++j) left(i, j) = gram(i, j) / lengths_[i] / lengths_[j];
    left(i, features) = gram(i, target) / lengths_[i];
  }
  Matrix factor(0, features + 1);
  while (factor.rows() < features) {
    std::size_t pivot = 0;
    for (std::size_t j = 1; j < features; ++j) pivot = left(j, j) > left(pivot, pivot) ? j : pivot;
    if (!(left(pivot, pivot) > kDependent / 10)) break;
    factor.resize_rows(factor.rows() + 1);
    const std::span<double> row = factor.row(factor.rows() - 1);
    mapped(row) = mapped(left.row(pivot)) / std::sqrt(left(pivot, pivot));
    for (std::size_t i = 0; i < features; ++i) mapped(left.row(i)) -= row[i] * mapped(row);
  }
  columns_ = Matrix(features, factor.rows());
  for (std::size_t d = 0; d < factor.rows(); ++d) {
    for (std::size_t j = 0; j < features; ++j) columns_(j, d) = factor(d, j);
    target_.push_back(factor(d, features));
  }
}

void LeastSquares::shift(std::size_t column, double amount) {
  mapped(std::span(target_)) += amount * mapped(columns_.row(column));
}

double LeastSquares::residual() const { return dot(target_, target_); }

bool LeastSquares::independent(std::size_t column) const {
  return dot(columns_.row(column), columns_.row(column)) > kDependent;
}

double LeastSquares::gain(std::size_t column) const {
  const double along = dot(columns_.row(column), target_);
  return along * along / dot(columns_.row(column), columns_.row(column));
}

void LeastSquares::eliminate(std::size_t column) {
  const std::span<double> direction = columns_.row(column);
  const double square = dot(direction, direction);
  if (!(square > kDependent)) return;
  project_out(direction, square, target_);
  for (std::size_t j = 0; j < size(); ++j) {
    if (j != column) project_out(direction, square, columns_.row(j));
  }
  std::ranges::fill(direction, 0.0);
}

Matrix LeastSquares::triangle(std::span<const std::size_t> columns, double& residual) const {
  const std::size_t count = columns.size();
  Matrix vectors(count + 1, target_.size());
  for (std::size_t i = 0; i < count; ++i) std::ranges::copy(columns_.row(columns[i]), vectors.row(i).begin());
  std::ranges::copy(target_, vectors.row(count).begin());
  Matrix parts(count, count + 1);
  for (std::size_t i = 0; i < count; ++i) {
    const double square = dot(vectors.row(i), vectors.row(i));
    if (!(square > kDependent)) continue;
    parts(i, i) = std::sqrt(square);
    for (std::size_t j = i + 1; j <= count; ++j) {
      parts(i, j) = project_out(vectors.row(i), square, vectors.row(j)) * parts(i, i);
    }
  }
  residual = dot(vectors.row(count), vectors.row(count));
  return parts;
}

LeastSquares LeastSquares::restricted(std::span<const std::size_t> columns) const {
  double unreachable = 0;
  const Matrix parts = triangle(columns, unreachable);
  LeastSquares smaller;
  smaller.columns_ = Matrix(columns.size(), columns.size());
  for (std::size_t i = 0; i < columns.size(); ++i) {
    for (std::size_t j = i; j < columns.size(); ++j) smaller.columns_(j, i) = parts(i, j);
    smaller.target_.push_back(parts(i, columns.size()));
    smaller.lengths_.push_back(lengths_[columns[i]]);
  }
  return smaller;
}

// A column's row of the inverse triangle is the one direction that the other columns cannot reach. So dropping the
// column costs the target's part along that row, and leaves the other rows without theirs.
std::vector<std::size_t> LeastSquares::by_need() const {
  std::vector<std::size_t> order(size());
  std::iota(order.begin(), order.end(), 0);
  double unreachable = 0;
  const Matrix parts = triangle(order, unreachable);
  Matrix own = inverse_of(parts);
  std::vector<double> target, loss(size());
  for (const std::size_t j : order) target.push_back(parts(j, size()));
  std::erase_if(order, [&](std::size_t j) { return parts(j, j) == 0; });
  for (std::span left(order); left.size() > 1;) {
    for (const std::size_t j : left) loss[j] = std::pow(dot(own.row(j), target), 2) / dot(own.row(j), own.row(j));
    std::swap(*std::ranges::min_element(left, {}, [&](std::size_t j) { return loss[j]; }), left.back());
    const std::span<const double> dropped = own.row(left.back());
    const double square = dot(dropped, dropped);
    left = left.first(left.size() - 1);
    for (const std::size_t j : left) project_out(dropped, square, own.row(j));
    project_out(dropped, square, target);
  }
  return order;
}

LeastSquares::Solution LeastSquares::solve(std::span<const std::size_t> columns) const {
  const std::size_t count = columns.size();
  Solution solution{.values = std::vector(count, 0.0), .variances = std::vector(count, 0.0)};
  const Matrix parts = triangle(columns, solution.residual);
  const Matrix inverse = inverse_of(parts);
  for (std::size_t i = count; i-- > 0;) {
    if (parts(i, i) == 0) continue;
    solution.values[i] = parts(i, count);
    for (std::size_t j = i + 1; j < count; ++j) solution.values[i] -= parts(i, j) * solution.values[j];
    solution.values[i] /= parts(i, i);
    solution.variances[i] = dot(inverse.row(i), inverse.row(i));
  }
  return solution;
}

}  // namespace amore
