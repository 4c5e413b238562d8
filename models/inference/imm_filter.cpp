#include "models/inference/imm_filter.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "core/statistics.hpp"

namespace amore {

ImmFilter::ImmFilter(const Model& model)
    : model_(model),
      system_(model),
      flow_(model),
      step_{.values = Matrix(2, model.library.variables().size(), kUnknown), .time = {0, 0}, .series = {{0, 2}}},
      window_(model, step_, step_.series),
      belief_(model.modes.size(), AMORE_BELIEF_SIZE(model.states)),
      ahead_(belief_),
      mean_(model.modes.size(), model.states),
      variance_(mean_),
      innovation_(2, mean_.flat().size()),
      spread_(innovation_),
      scores_(2 * model.modes.size()),
      point_(step_.values.cols()),
      trial_(point_) {}

void ImmFilter::scale_noise(std::span<const double> gain) {
  system_.measurement_variance = model_.measurement_variance;
  for (std::size_t m = 0; m < gain.size(); ++m) system_.measurement_variance[m] *= gain[m];
}

amore_innovation_call ImmFilter::call() const {
  amore_innovation_call step = filter_call(model_, system_, step_, window_);
  step.resume = belief_.flat().data();
  return step;
}

void ImmFilter::predict(double time, std::span<const double> inputs, std::span<const double> slopes) {
  const std::size_t states = model_.states;
  const std::span<double> next = step_.values.row(1);
  step_.time[1] = time;
  std::ranges::copy(inputs, next.subspan(states).begin());
  if (step_.input_slopes.cols() != slopes.size()) step_.input_slopes = Matrix(2, slopes.size());
  std::ranges::copy(slopes, step_.input_slopes.row(1).begin());
  // Across an empty row each mode's belief is its prediction. Rows that are states leave only the best mode's, but
  // their cells are predicted apart, so there the innovations of any row tell the same.
  for (std::size_t m = 0; m < states; ++m) next[m] = model_.filtered() ? kUnknown : point_[m];
  if (started_) {
    run_innovations(
        nullptr, call(),
        {.innovation = innovation_.flat().data(), .variance = spread_.flat().data(), .belief = ahead_.flat().data()});
  }
  for (std::size_t k = 0; k < mean_.rows(); ++k) {
    std::ranges::copy(inputs, std::copy_n(&ahead_(k, 1), states, trial_.begin()));
    for (std::size_t m = 0; m < states; ++m) {
      if (!started_) {
        mean_(k, m) = model_.modes[k].first_mean[m];
        variance_(k, m) = model_.modes[k].first_variance[m];
      } else if (model_.filtered()) {
        mean_(k, m) = flow_.observe(k, trial_, m);
        variance_(k, m) = ahead_(k, 1 + states + m * states + m) + system_.measurement_variance[m];
      } else {
        const double error = innovation_(1, k * states + m);
        mean_(k, m) = next[m] - (std::isfinite(error) ? error : 0);
        variance_(k, m) = spread_(1, k * states + m);
      }
    }
  }
}

Array2<float> ImmFilter::score(std::span<const double> cells, const Matrix& mean, const Matrix& variance) const {
  Matrix row(0, point_.size());
  row.append_row(step_.values.row(1));
  std::ranges::copy(cells, row.flat().begin());
  return score_rows(model_, system_, row, mean, variance);
}

void ImmFilter::update(std::span<const double> cells, std::span<double> log_emission) {
  const std::size_t states = model_.states;
  std::ranges::copy(cells, step_.values.row(1).begin());
  amore_innovation_call step = call();
  const amore_window alone{.first = 1, .rows = 1, .place = 1};
  if (!started_) {
    step.window = &alone;
    step.resume = nullptr;
  }
  run_innovations(nullptr, step, {.log_density = scores_.data(), .belief = belief_.flat().data()});
  std::ranges::copy(std::span(scores_).last(mean_.rows()), log_emission.begin());
  if (!started_) std::ranges::copy(score(cells, mean_, variance_).flat(), log_emission.begin());
  started_ = started_ || std::ranges::any_of(cells, [](double cell) { return std::isfinite(cell); });

  std::ranges::copy(step_.values.row(1), point_.begin());
  for (std::size_t m = 0; m < states; ++m) {
    point_[m] = belief_(0, 1 + m);
    for (std::size_t k = 1; k < belief_.rows(); ++k)
      point_[m] += belief_(k, 0) * (belief_(k, 1 + m) - belief_(0, 1 + m));
  }
  step_.time[0] = step_.time[1];
  for (Matrix* table : {&step_.values, &step_.input_slopes}) std::ranges::copy(table->row(1), table->row(0).begin());
}

Matrix ImmFilter::covariance_root() const {
  using Square = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  const auto n = static_cast<Eigen::Index>(model_.states);
  Square covariance = Square::Zero(n, n);
  for (std::size_t k = 0; k < belief_.rows(); ++k) {
    const Eigen::VectorXd apart = Eigen::VectorXd::Map(&belief_(k, 1), n) - Eigen::VectorXd::Map(point_.data(), n);
    covariance += belief_(k, 0) * (Square::Map(&belief_(k, 1 + n), n, n) + apart * apart.transpose());
  }
  const Eigen::LDLT<Square> factors(covariance);
  const Square lower = factors.matrixL();
  Matrix root(n, n);
  Square::Map(root.flat().data(), n, n) =
      factors.transpositionsP().transpose() * (lower * factors.vectorD().cwiseMax(0).cwiseSqrt().asDiagonal());
  return root;
}

}  // namespace amore
