#include "models/estimate/linear_steps.hpp"

#include <cmath>
#include <limits>
#include <numeric>

#include "models/dynamics/tangent.hpp"

namespace amore {

std::vector<LinearSteps> share_out(const Dataset& data, std::span<const Series> runs) {
  constexpr std::size_t kShareSteps = 256;
  std::vector<LinearSteps> shares;
  for (const Series& run : runs) {
    if (shares.empty() || shares.back().size() >= kShareSteps)
      shares.push_back({.noise_gain = Matrix(0, data.noise_gain.cols())});
    LinearSteps& steps = shares.back();
    steps.runs.push_back(run);
    for (std::size_t row = run.begin + 1; row < run.end(); ++row) {
      steps.dt.push_back(data.time[row] - data.time[row - 1]);
      steps.first.push_back(row == run.begin + 1 ? 1 : 0);
      steps.noise_gain.append_row(data.noise_gain.row(row));
    }
  }
  for (LinearSteps& steps : shares) steps.deviation = Matrix(steps.size(), data.states.size());
  return shares;
}

void linearise(const Model& model, std::size_t mode, const Dataset& data, std::span<const Unknown> columns,
               LinearSteps& steps) {
  if (steps.residual.empty() || steps.sensitivity.cols() != model.states * columns.size()) {
    steps.residual = Matrix(steps.size(), model.states);
    steps.transition = Matrix(steps.size(), model.states * model.states);
    steps.sensitivity = Matrix(steps.size(), model.states * columns.size());
  }
  Tangent tangent(model);
  kalman::with_size(model.states, [&](auto n) {
    std::size_t t = 0;
    for (const Series& run : steps.runs) {
      Matrix starts(run.length - 1, data.values.cols());
      for (std::size_t i = 0; i < starts.rows(); ++i) {
        for (std::size_t v = 0; v < starts.cols(); ++v) {
          starts(i, v) = data.values(run.begin + i, v) + (v < n ? steps.deviation(t + i, v) : 0);
        }
      }
      Matrix ends = starts;
      tangent.flow().step_rows(mode, data, run.begin + 1, ends.flat());
      for (std::size_t row = run.begin + 1; row < run.end(); ++row, ++t) {
        const auto start = starts.row(row - run.begin - 1), end = ends.row(row - run.begin - 1);
        tangent.differentiate(mode, steps.dt[t], start, end);
        double* sensitivity = steps.sensitivity.row(t).data();
        double check = 0;  // Stays finite only if all the parts do.
        for (std::size_t m = 0; m < n; ++m) {
          double residual = data.values(row, m) - end[m];
          for (std::size_t j = 0; j < n; ++j) {
            // The deviation as it was after rounding: residuals may be as small as the data's last digit.
            steps.transition(t, m * n + j) = tangent.transition()[m * n + j];
            residual += tangent.transition()[m * n + j] * (start[j] - data.values(row - 1, j));
          }
          check += steps.residual(t, m) = residual;
          for (const Unknown& column : columns) *sensitivity++ = tangent.sensitivity(m, column.state, column.term);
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

void estimate_deviations(LinearSteps& steps, const Noise& noise) {
  constexpr double kNoProcessNoise = 2e-3;  // As a share of the measurement variance, in a step.
  const std::size_t n = steps.residual.cols();
  bool shooting = true;
  for (std::size_t m = 0; m < n; ++m) {
    shooting = shooting && noise.process[m] * steps.dt[steps.size() / 2] < kNoProcessNoise * noise.measurement[m];
  }
  Matrix surprise(steps.size(), n), gain(steps.size(), n * n), spread(steps.size(), n * n);
  std::vector<std::uint8_t> outlier(steps.size());
  kalman::with_size(n, [&](auto size) {
    filter(size, steps, noise, [&](std::size_t t, const Innovation& found) {
      outlier[t] = found.distance < kalman::gate(n) ? 0 : 1;
      for (std::size_t m = 0; m < size; ++m) {
        steps.deviation(t, m) = found.deviation[m];
        surprise(t, m) = found.error[m] / found.variance[m];
      }
      for (std::size_t i = 0; i < size * size; ++i) {
        gain(t, i) = found.gain[i];
        spread(t, i) = found.spread[i];
      }
    });
  });
  if (!shooting) return;

  // Bryson and Frazier's smoother, which carries the later rows' pull on the state backwards and inverts nothing.
  std::vector<double> pull(n, 0.0), later(n);
  for (std::size_t t = steps.size(); t-- > 0;) {
    if (outlier[t] != 0 || (t + 1 < steps.size() && steps.first[t + 1] != 0)) std::ranges::fill(pull, 0.0);
    if (outlier[t] != 0) continue;
    for (std::size_t m = n; m-- > 0;)
      pull[m] += surprise(t, m) - std::inner_product(pull.begin(), pull.end(), &gain(t, m * n), 0.0);
    later = pull;
    for (std::size_t j = 0; j < n; ++j) {
      pull[j] = 0;
      for (std::size_t i = 0; i < n; ++i) pull[j] += steps.transition(t, i * n + j) * later[i];
    }
    for (std::size_t m = 0; m < n; ++m) {
      steps.deviation(t, m) += std::inner_product(pull.begin(), pull.end(), &spread(t, m * n), 0.0);
    }
  }
}

}  // namespace amore
