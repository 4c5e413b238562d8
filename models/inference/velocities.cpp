#include "models/inference/velocities.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace amore {
namespace {

constexpr std::size_t kStencil = 5;

/// The slope at `row` of the polynomial through rows [first, last) of state `m`.
double slope(const Dataset& data, std::size_t m, std::size_t row, std::size_t first, std::size_t last) {
  const std::vector<double>& t = data.time;
  double sum = 0;
  for (std::size_t j = first; j < last; ++j) {
    if (j == row) continue;
    double weight = 1 / (t[j] - t[row]);
    for (std::size_t i = first; i < last; ++i) {
      if (i != j && i != row) weight *= (t[row] - t[i]) / (t[j] - t[i]);
    }
    sum += weight * (data.values(j, m) - data.values(row, m));
  }
  return sum;
}

}  // namespace

Dataset with_velocities(Dataset data) {
  const std::size_t positions = data.states.size();
  Matrix values(data.rows(), data.values.cols() + positions, std::numeric_limits<double>::quiet_NaN());
  for (std::size_t row = 0; row < data.rows(); ++row) {
    for (std::size_t v = 0; v < data.values.cols(); ++v) {
      values(row, v < positions ? v : v + positions) = data.values(row, v);
    }
  }
  for (const Series& series : data.series) {
    for (std::size_t begin = series.begin, end = begin; begin < series.end(); begin = end) {
      do {
        ++end;
      } while (end < series.end() && data.has_step(end));
      const std::size_t width = std::min(kStencil, end - begin);
      for (std::size_t row = begin; row < end && width > 1; ++row) {
        const std::size_t first = std::min(std::max(row, begin + width / 2) - width / 2, end - width);
        for (std::size_t m = 0; m < positions; ++m) {
          values(row, positions + m) = slope(data, m, row, first, first + width);
        }
      }
    }
  }
  data.values = std::move(values);
  for (std::size_t m = 0; m < positions; ++m) data.states.push_back(data.states[m] + "_dot");
  return data;
}

}  // namespace amore
