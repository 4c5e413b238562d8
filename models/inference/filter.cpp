#include "models/inference/filter.hpp"

#include <algorithm>
#include <cmath>

namespace amore {

Windows::Windows(const Model& model, const Dataset& data, std::span<const Series> runs, bool from_last_row)
    : backwards(from_last_row) {
  for (const Series& run : runs) {
    list.push_back({static_cast<std::int64_t>(run.begin), static_cast<std::int64_t>(run.length),
                    static_cast<std::int64_t>(places)});
    places += run.length;
  }
  std::ranges::stable_sort(list, std::greater{}, &amore_window::rows);
  const Mode& usual = *std::ranges::max_element(model.modes, {}, &Mode::share);
  for (const amore_window& window : list) {
    const auto row = data.values.row(window.first + (backwards ? window.rows - 1 : 0));
    for (std::size_t m = 0; m < model.states; ++m)
      guess.push_back(std::isfinite(row[m]) ? row[m] : usual.first_mean[m]);
  }
}

amore_innovation_call filter_call(const Model& model, const KernelSystem& system, const Dataset& data,
                                  const Windows& windows) {
  const auto optional = [](const Matrix& table) { return table.empty() ? nullptr : table.flat().data(); };
  return {.system = system.view(),
          .rows = std::ssize(data.time),
          .time = data.time.data(),
          .values = data.observations().flat().data(),
          .input_slopes = optional(data.input_slopes),
          .noise_gain = optional(data.noise_gain),
          .windows = std::ssize(windows.list),
          .longest = windows.list.empty() ? 1 : windows.list.front().rows,
          .places = static_cast<std::int64_t>(windows.places),
          .window = windows.list.data(),
          .guess = windows.guess.data(),
          .backwards = windows.backwards,
          .rows_are_states = !model.filtered(),
          .gate = model.filtered() ? gate(model.recorded()) : 0,
          .degrees_of_freedom = model.degrees_of_freedom,
          .outlier_variance = system.outlier_variance.data(),
          // Precise data takes many sub-steps, and its derivatives need only a few digits.
          .tangent_stride = model.noisy ? 4 : 16};
}

// Each row is the end of a step too short to move anything.
Array2<float> score_rows(const Model& model, const KernelSystem& system, const Matrix& rows, const Matrix& mean,
                         const Matrix& variance) {
  const std::size_t states = model.states, modes = model.modes.size();
  Matrix belief(modes, AMORE_BELIEF_SIZE(states), 0);
  for (std::size_t k = 0; k < modes; ++k) {
    for (std::size_t m = 0; m < states; ++m) {
      belief(k, 1 + m) = mean(k, m);
      belief(k, 1 + states + m * states + m) = variance(k, m);
    }
  }
  Dataset steps{.values = Matrix(0, rows.cols())};
  Matrix beliefs(0, belief.flat().size());
  for (std::size_t i = 0; i < rows.rows(); ++i) {
    steps.series.push_back({steps.rows(), 2});
    steps.time.insert(steps.time.end(), {0, 1e-200});
    for (int end = 0; end < 2; ++end) steps.values.append_row(rows.row(i));
    beliefs.append_row(belief.flat());
  }
  const Windows windows(model, steps, steps.series);
  amore_innovation_call call = filter_call(model, system, steps, windows);
  call.resume = beliefs.flat().data();
  call.rows_are_states = 1;
  call.gate = 0;
  Array2<float> both(rows.rows(), 2 * modes), scores(0, modes);
  run_innovations(nullptr, call, {.log_density = both.flat().data()});
  for (std::size_t i = 0; i < rows.rows(); ++i) scores.append_row(both.row(i).last(modes));
  return scores;
}

Array2<float> score_first_rows(const Model& model, const KernelSystem& system, const Matrix& rows) {
  Matrix mean(0, model.states), variance = mean;
  for (const Mode& mode : model.modes) {
    mean.append_row(mode.first_mean);
    variance.append_row(mode.first_variance);
  }
  return score_rows(model, system, rows, mean, variance);
}

std::vector<std::span<const Series>> in_waves(std::span<const Series> runs, std::size_t wave_rows) {
  constexpr std::size_t kFewestRuns = 16;
  std::vector<std::span<const Series>> waves;
  for (std::size_t first = 0, last = 0; first < runs.size(); first = last) {
    for (std::size_t rows = 0; last < runs.size() && (rows < wave_rows || last - first < kFewestRuns); ++last) {
      rows += runs[last].length;
    }
    waves.push_back(runs.subspan(first, last - first));
  }
  return waves;
}

}  // namespace amore
