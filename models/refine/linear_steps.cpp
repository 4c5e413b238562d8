#include "models/refine/linear_steps.hpp"

#include <cmath>
#include <limits>

#include "models/tangent.hpp"

namespace amore {

std::vector<LinearSteps> share_out(const Dataset& data, std::span<const Series> runs) {
  constexpr std::size_t kShareSteps = 256;
  std::vector<LinearSteps> shares;
  for (const Series& run : runs) {
    if (shares.empty() || shares.back().size() >= kShareSteps) shares.emplace_back();
    LinearSteps& steps = shares.back();
    steps.runs.push_back(run);
    for (std::size_t row = run.begin + 1; row < run.end(); ++row) {
      steps.dt.push_back(data.time[row] - data.time[row - 1]);
      steps.first.push_back(row == run.begin + 1 ? 1 : 0);
    }
  }
  for (LinearSteps& steps : shares) steps.deviation = Matrix(steps.size(), data.states.size());
  return shares;
}

void linearise(const Model& model, std::size_t mode, const Dataset& data, std::span<const Column> columns,
               LinearSteps& steps) {
  if (steps.residual.empty() || steps.sensitivity.cols() != model.states * columns.size()) {
    steps.residual = Matrix(steps.size(), model.states);
    steps.transition = Matrix(steps.size(), model.states * model.states);
    steps.sensitivity = Matrix(steps.size(), model.states * columns.size());
  }
  Tangent tangent(model);
  std::vector<double> start(data.values.cols());
  kalman::with_size(model.states, [&](auto n) {
    std::size_t t = 0;
    for (const Series& run : steps.runs) {
      for (std::size_t row = run.begin + 1; row < run.end(); ++row, ++t) {
        for (std::size_t v = 0; v < start.size(); ++v) {
          start[v] = data.values(row - 1, v) + (v < n ? steps.deviation(t, v) : 0);
        }
        tangent.step(mode, steps.dt[t], start, data.values.row(row).subspan(n));
        double* sensitivity = steps.sensitivity.row(t).data();
        double check = 0;  // Stays finite only if all the parts do.
        for (std::size_t m = 0; m < n; ++m) {
          double residual = data.values(row, m) - tangent.end()[m];
          for (std::size_t j = 0; j < n; ++j) {
            // The deviation as it was after rounding: residuals may be as small as the data's last digit.
            steps.transition(t, m * n + j) = tangent.transition()[m * n + j];
            residual += tangent.transition()[m * n + j] * (start[j] - data.values(row - 1, j));
          }
          check += steps.residual(t, m) = residual;
          for (const Column& column : columns) *sensitivity++ = tangent.sensitivity(m, column.state, column.term);
        }
        for (const double value : steps.sensitivity.row(t)) check += value;
        if (std::isfinite(check)) continue;
        std::ranges::fill(steps.residual.row(t), std::numeric_limits<double>::infinity());
        std::ranges::fill(steps.transition.row(t), 0.0);
        std::ranges::fill(steps.sensitivity.row(t), 0.0);
      }
    }
  });
}

}  // namespace amore
