#include "models/automaton/covariance.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <numeric>

namespace amore {

Matrix covariance_root(const Matrix& information) {
  constexpr double kRidge = 1e-12;
  const auto size = static_cast<Eigen::Index>(information.rows());
  Eigen::MatrixXd scaled = Eigen::Map<const Eigen::MatrixXd>(information.flat().data(), size, size);
  const Eigen::VectorXd unit = scaled.diagonal().unaryExpr([](double d) { return d > 0 ? 1 / std::sqrt(d) : 0; });
  scaled = unit.asDiagonal() * scaled * unit.asDiagonal();
  scaled.diagonal().setConstant(1 + kRidge);
  const Eigen::LLT<Eigen::MatrixXd> factor(scaled);
  // R is D L^-T, so its transpose, which is how Eigen reads our rows, is L^-1 D.
  Matrix root(information.rows(), information.rows());
  Eigen::Map<Eigen::MatrixXd> transposed(root.flat().data(), size, size);
  transposed = factor.matrixL().solve(Eigen::MatrixXd(unit.asDiagonal()));
  if (factor.info() != Eigen::Success || !transposed.allFinite()) transposed = unit.asDiagonal();
  return root;
}

void add_coefficient_covariance(Model& model, std::size_t mode, const NormalEquations& normal) {
  constexpr std::size_t kMostCoefficients = 96;  // A model file holds the square of this.
  const Matrix& errors = model.modes[mode].standard_error;
  Covariance covariance;
  std::vector<std::size_t> kept;
  std::size_t open = 0;
  for (std::size_t j = 0; j < normal.columns.size(); ++j) {
    const std::size_t equation = normal.columns[j].equation, term = normal.columns[j].term;
    if (equation >= errors.rows() || term >= errors.cols() || !std::isnormal(errors(equation, term))) continue;
    if (!(normal.gram(j, j) > 0) || model.modes[mode].coefficients(equation, term) == 0) continue;
    kept.push_back(j);
    open += errors(equation, term) > std::abs(model.modes[mode].coefficients(equation, term));
    covariance.parameters.push_back({Parameter::Kind::coefficient, mode, equation, term});
  }
  // Coefficients that the data leaves open lie along a curved valley, and a normal draw would leave it.
  if (2 * open >= kept.size() || kept.size() > kMostCoefficients) return;
  Matrix information(kept.size(), kept.size());
  for (std::size_t i = 0; i < kept.size(); ++i) {
    for (std::size_t j = 0; j < kept.size(); ++j) information(i, j) = normal.gram(kept[i], kept[j]);
  }
  covariance.root = covariance_root(information);
  for (std::size_t i = 0; const Parameter& parameter : covariance.parameters) {
    const std::span<double> row = covariance.root.row(i++);
    const double length = std::sqrt(std::inner_product(row.begin(), row.end(), row.begin(), 0.0));
    for (double& value : row) value *= length > 0 ? errors(parameter.row, parameter.term) / length : 0;
  }
  model.automaton.covariances.push_back(std::move(covariance));
}

}  // namespace amore
