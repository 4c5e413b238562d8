#include "models/estimate/mode_filter.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "core/statistics.hpp"
#include "kernels/ops/regression.hpp"

namespace amore {

ModeFilter::ModeFilter(const Source& source, const Dataset& data, std::span<const Series> runs)
    : source_(source),
      data_(data),
      windows_(source.model, data, runs),
      trajectory_(0, source.model.states),
      innovation_(windows_.places, source.model.states),
      variance_(innovation_) {}

void ModeFilter::run(const Noise& noise, const amore_innovations_out& out, std::span<const Summand> columns,
                     bool gated) {
  KernelSystem system(source_.model, source_.mode, columns);
  system.measurement_variance = noise.measurement;
  system.process_variance = noise.process;
  amore_innovation_call call = filter_call(source_.model, system, data_, windows_);
  call.rows_are_states = 0;
  call.degrees_of_freedom = 0;
  call.gate = gated ? gate(source_.scales.recorded) : 0;
  call.trajectory = gated && !trajectory_.empty() ? trajectory_.flat().data() : nullptr;
  call.free_summands = static_cast<std::int32_t>(columns.size());
  run_innovations(source_.device, call, out);
}

amore_innovations_out ModeFilter::with_innovations() {
  return {.innovation = innovation_.flat().data(), .variance = variance_.flat().data()};
}

inline double ModeFilter::distance(std::size_t place) const {
  double sum = kUnknown;
  for (std::size_t m = 0; m < source_.scales.recorded; ++m) {
    const double error = innovation_(place, m);
    if (!std::isnan(variance_(place, m))) sum = (std::isnan(sum) ? 0 : sum) + error * error / variance_(place, m);
  }
  return sum;
}

double ModeFilter::cost(const Noise& noise) {
  std::vector<double> each(windows_.list.size());
  run(noise, {.log_likelihood = each.data()});
  return -2 * std::accumulate(each.begin(), each.end(), 0.0);
}

NormalEquations ModeFilter::normal_equations(const Noise& noise, std::span<const Summand> columns) {
  const std::size_t count = columns.size(), recorded = source_.scales.recorded;
  NormalEquations normal({columns.begin(), columns.end()}, source_.model.modes[source_.mode].coefficients);
  Matrix hessian(count, count);
  amore_innovations_out out = with_innovations();
  out.gauss_newton = hessian.flat().data();
  out.gradient = &normal.gram(count, 0);
  run(noise, out, columns);
  for (std::size_t i = 0; i < count; ++i) {
    std::ranges::copy(hessian.row(i), normal.gram.row(i).begin());
    normal.gram(i, count) = normal.gram(count, i);
  }

  const double bound = gate(recorded);
  std::vector<double> previous(recorded), block(recorded);
  for (std::size_t place = 0; place < windows_.places; ++place) {
    if (place % Whiteness::kBlockSteps == 0) std::ranges::fill(block, 0.0);
    const double squared = distance(place);
    if (std::isnan(squared)) continue;
    // An outlier fades rather than vanishes, so that steps which the equations do not fit yet can win them over.
    ++(squared < bound ? normal.steps : normal.outliers);
    normal.gram(count, count) += squared < bound ? squared : bound * bound / squared;
    for (std::size_t m = 0; m < recorded && squared < bound; ++m) {
      const double error = innovation_(place, m) / std::sqrt(variance_(place, m));
      if (std::isnan(error)) continue;
      Whiteness& sums = normal.whiteness[m];
      sums.squares += error * error;
      sums.neighbours += error * std::exchange(previous[m], error);
      // (block + error)^2 - block^2, so that the sum is right wherever a block ends.
      sums.block_squares += error * (2 * block[m] + error);
      block[m] += error;
    }
  }
  for (std::size_t m = 0; m < recorded; ++m) {
    const DataScales& scales = source_.scales;
    if (std::ranges::max(noise.process) == 0 && noise.deviation(m, scales.time_step) < 1.2 * scales.rounding[m])
      normal.whiteness[m].most_independent = scales.levels[m];
  }
  for (std::size_t e = recorded, states = source_.model.states; e < normal.whiteness.size(); ++e) {
    normal.whiteness[e] = normal.whiteness[e < states ? source_.scales.column[e] : e - states];
  }
  return normal;
}

bool ModeFilter::uncertain(const Noise& noise) const {
  bool any = source_.model.latent > 0 || source_.scales.sparse;
  for (std::size_t m = 0; m < source_.scales.recorded; ++m)
    any = any || source_.scales.visible(m, std::sqrt(noise.measurement[m]));
  return any;
}

bool ModeFilter::relinearise(const Noise& noise) {
  constexpr double kNoProcessNoise = 2e-3;  // As a share of the measurement variance, in a step.
  const DataScales& scales = source_.scales;
  bool shooting = true;
  for (std::size_t m = 0; m < source_.model.states; ++m) {
    const double measurement = noise.measurement[scales.column[m]], order = static_cast<double>(scales.depth[m]) + 1;
    const double process = noise.process[m] * std::pow(scales.time_step, 2 * order - 1);
    shooting = shooting && process < std::pow(kNoProcessNoise, order) * measurement;
  }
  trajectory_.resize_rows(shooting && uncertain(noise) ? windows_.places : 0,
                          kUnknown);  // NaN leaves a point to the filter.
  if (!trajectory_.empty()) run(noise, {.smoothed = trajectory_.flat().data()});
  return !trajectory_.empty();
}

ModeFilter::Squares ModeFilter::squares(const Noise& noise) {
  const std::size_t recorded = source_.scales.recorded;
  run(noise, with_innovations());
  const std::vector<double> zeros(recorded);
  Squares sums{zeros, zeros, zeros, zeros};
  ops::simd::run(ops::simd::InnovationSums{.count = windows_.places,
                                           .width = innovation_.cols(),
                                           .columns = recorded,
                                           .innovation = innovation_.flat().data(),
                                           .variance = variance_.flat().data(),
                                           .gate = gate(recorded),
                                           .cells = sums.cells.data(),
                                           .inliers = sums.inliers.data(),
                                           .whitened = sums.whitened.data(),
                                           .volume = sums.volume.data(),
                                           .outliers = &sums.outliers});
  return sums;
}

const Matrix& ModeFilter::errors(const Noise& noise) {
  run(noise, with_innovations(), {}, false);
  return innovation_;
}

std::vector<std::vector<double>> ModeFilter::sizes(const Noise& noise, std::span<const double> variance) {
  errors(noise);
  std::vector<std::vector<double>> found(variance.size());
  for (const amore_window& window : windows_.list) {
    for (std::size_t m = 0; m < found.size(); ++m) {
      const double scale =
          data_.noise_gain.empty() ? 1 : 1 / std::sqrt(data_.noise_gain(window.first + window.rows - 1, m));
      for (std::int64_t place = window.place; place < window.place + window.rows; ++place) {
        const double size = std::abs(innovation_(place, m));
        if (variance_(place, m) < 1e4 * variance[m] || std::isinf(size)) found[m].push_back(size * scale);
      }
    }
  }
  return found;
}

Matrix ModeFilter::states(const Noise& noise) {
  Matrix filtered(windows_.places, source_.model.states);
  run(noise, {.filtered = filtered.flat().data()});
  return filtered;
}

}  // namespace amore
