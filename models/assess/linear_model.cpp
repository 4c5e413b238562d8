#include "models/assess/linear_model.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/statistics.hpp"
#include "models/estimate/least_squares.hpp"

namespace amore {

Matrix arx_runs(const Residuals& sample, std::size_t order, const std::vector<bool>& held_out,
                std::span<const Series> runs) {
  const Dataset& data = sample.data;
  const std::size_t recorded = sample.innovations.cols(), inputs = sample.inputs, width = recorded + inputs;
  // The inputs come first in each row, so that a row's regressors lie just before its states. Centring keeps digits.
  Matrix table(data.rows(), width);
  std::vector<double> means(width);
  for (std::size_t c = 0; c < width; ++c) {
    const std::size_t v = c < inputs ? data.states.size() + c : c - inputs;
    Moments moments;
    for (std::size_t row = 0; row < data.rows(); ++row) moments.add(data.observed(row, v));
    means[c] = moments.mean();
    for (std::size_t row = 0; row < data.rows(); ++row) table(row, c) = data.observed(row, v) - means[c];
  }

  const std::size_t count = 1 + order * width + inputs;
  Matrix equations(0, count + recorded), gram(equations.cols(), equations.cols());
  std::vector<double> line(equations.cols(), 1);
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + order; row < series.end(); ++row) {
      std::copy_n(&table(row - order, 0), line.size() - 1, line.begin() + 1);
      if (!held_out[row] && !std::isnan(std::reduce(line.begin(), line.end()))) equations.append_row(line);
    }
  }
  Matrix result(data.rows(), recorded, kUnknown);
  if (equations.rows() < 2 * count) return result;
  add_gram(equations.flat(), gram);
  const Matrix weights = solve_dense(gram, count);

  for (const Series& run : runs) {
    for (std::size_t row = run.begin + 1; row < run.end(); ++row) {
      for (std::size_t m = 0, c = inputs; m < recorded; ++m, ++c) {
        const std::span<const double> weight = weights.row(m);
        table(row, c) = std::inner_product(weight.begin() + 1, weight.end(), &table(row - order, 0), weight[0]);
        result(row, m) = table(row, c) + means[c];
      }
    }
  }
  return result;
}

}  // namespace amore
