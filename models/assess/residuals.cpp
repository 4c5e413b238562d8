#include "models/assess/residuals.hpp"

#include <algorithm>
#include <utility>

#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/inference/filter.hpp"
#include "models/inference/observations.hpp"

namespace amore {
namespace {

constexpr std::size_t kSampleSteps = 8192, kLongestPiece = 4096;
/// A prediction with over so many times the sensor's variance is still finding the state, and is not judged.
constexpr double kSettled = 10;

/// The Kalman filter of one mode along some runs, with its outputs by place.
struct Pass {
  /// Linearises at `smoothed` [row, state] where that is known.
  Pass(const Model& model, KernelSystem mode, const Dataset& data, std::span<const Series> runs, const Matrix& smoothed)
      : system(std::move(mode)),
        windows(model, data, runs),
        call(filter_call(model, system, data, windows)),
        trajectory(0, model.states),
        innovation(windows.places, model.states),
        variance(innovation) {
    for (const Series& run : runs) {
      for (std::size_t row = run.begin; row < run.end(); ++row) trajectory.append_row(smoothed.row(row));
    }
    call.trajectory = trajectory.flat().data();
    call.rows_are_states = 0;
    call.degrees_of_freedom = 0;
    call.gate = 0;
  }
  Pass(const Pass&) = delete;
  Pass& operator=(const Pass&) = delete;

  void run(amore_innovations_out out = {}) {
    out.innovation = innovation.flat().data();
    out.variance = variance.flat().data();
    if (windows.places > 0) run_innovations(nullptr, call, out);
  }

  KernelSystem system;
  Windows windows;
  amore_innovation_call call;
  Matrix trajectory, innovation, variance;  ///< [place, state]
};

/// Without process noise the filter only estimates where a run started.
KernelSystem open_loop(const Model& model, std::size_t mode, std::span<const Summand> free = {}) {
  KernelSystem system(model, mode, free);
  std::ranges::fill(system.process_variance, 0.0);
  return system;
}

/// The steps in which the quickest state covers four of its standard deviations, which is one period of a sine.
std::size_t swing_steps(const Dataset& data, std::size_t recorded) {
  constexpr double kFewest = 32, kMost = 2048;
  double most_moves = 1;
  for (std::size_t m = 0; m < recorded; ++m) {
    double moves = 0;
    for (const Series& series : data.series) {
      Moments moments;
      for (std::size_t row = series.begin; row < series.end(); ++row) moments.add(data.observed(row, m));
      const double spread = moments.spread();
      double anchor = kUnknown;
      for (std::size_t row = series.begin; row < series.end(); ++row) {
        const bool moved = std::abs(data.observed(row, m) - anchor) > spread;
        if (moved || std::isnan(anchor)) anchor = data.observed(row, m);
        moves += moved ? 1 : 0;
      }
    }
    most_moves = std::max(most_moves, moves);
  }
  return static_cast<std::size_t>(std::clamp(4 * static_cast<double>(data.rows()) / most_moves, kFewest, kMost));
}

/// Fills in the innovations and the states along a mode's visits, and returns the stretches between their outliers.
std::vector<Series> filter_visits(const Model& model, std::size_t mode, std::span<const Series> visits,
                                  Residuals& out) {
  Pass pass(model, KernelSystem(model, mode), out.data, visits, out.smoothed);
  pass.call.gate = gate(model.recorded());
  Matrix filtered = pass.trajectory;
  // Latent states start from a guess, at which the first linearisation is poor.
  for (int left = model.latent > 0 ? 2 : 1; left > 0; --left)
    pass.run({.filtered = filtered.flat().data(), .smoothed = pass.trajectory.flat().data()});

  std::vector<Series> stretches;
  for (std::size_t place = 0; const Series& visit : visits) {
    for (std::size_t row = visit.begin; row < visit.end(); ++row, ++place) {
      std::ranges::copy(filtered.row(place), out.filtered.row(row).begin());
      std::ranges::copy(pass.trajectory.row(place), out.smoothed.row(row).begin());
      double distance = 0;
      for (std::size_t m = 0; m < model.recorded() && row > visit.begin; ++m) {
        out.innovations(row, m) = pass.innovation(place, m) / std::sqrt(pass.variance(place, m));
        if (!std::isnan(pass.innovation(place, m))) distance += std::pow(out.innovations(row, m), 2);
      }
      const bool outlier = !(distance < pass.call.gate);
      if (outlier) std::ranges::fill(out.innovations.row(row), kUnknown);
      if (outlier || row == visit.begin) stretches.push_back({row, 0});
      ++stretches.back().length;
      out.steps += row > visit.begin ? 1 : 0;
      out.outliers += outlier && out.data.time[row] > out.data.time[row - 1] ? 1 : 0;  // A repeated time is an event.
    }
  }
  return stretches;
}

/// Adds the Gauss-Newton matrix of some open-loop runs to `normal`, and their gradient to its last column.
void add_normal_equations(Pass&& pass, Matrix& normal) {
  const std::size_t count = normal.cols() - 1;
  std::vector<double> gradient(count);
  Matrix curvature(count, count);
  pass.call.free_summands = static_cast<std::int32_t>(count);
  pass.run({.gradient = gradient.data(), .gauss_newton = curvature.flat().data()});
  for (std::size_t i = 0; i < count; ++i) {
    for (std::size_t j = 0; j < count; ++j) normal(i, j) += curvature(i, j);
    normal(count, i) = normal(i, count) += gradient[i];
  }
}

}  // namespace

void RunErrors::operator+=(const RunErrors& other) {
  cells += other.cells;
  squares += other.squares;
  trivial_squares += other.trivial_squares;
  whitened += other.whitened;
  lagged += other.lagged;
  pairs += other.pairs;
}

Residuals::Residuals(const Model& model, const Dataset& recording, std::span<const int> row_modes)
    : inputs(model.measured_inputs().size()), errors(model.modes.size(), model.recorded()) {
  const Prepared all(model, recording);
  PooledRuns sample =
      pool_runs(*all, draw_runs(*all, cut_runs(all->series, kLongestPiece), kSampleSteps, 0), 0, row_modes);
  data = std::move(sample.data);
  data.observed = data.observations();  // So that it is not prepared again.
  modes = std::move(sample.modes);
  share = std::min(static_cast<double>(data.rows()) / all->comm->sum(static_cast<double>(all->rows())), 1.0);
  innovations = Matrix(data.rows(), model.recorded(), kUnknown);
  filtered = smoothed = Matrix(data.rows(), model.states, kUnknown);

  const Model floored = with_noise_floor(model);
  const std::size_t swing = swing_steps(data, model.recorded());
  for (const std::vector<Series>& visits : inner_visits(model, data, modes)) {
    const std::size_t mode = runs.size();
    runs.push_back(cut_runs(filter_visits(floored, mode, visits, *this), swing));
    std::ranges::copy(run_errors(floored, mode, *this, runs.back()), errors.row(mode).begin());
  }
}

RunErrors Residuals::errors_of(std::size_t state) const {
  RunErrors sums;
  for (std::size_t k = 0; k < errors.rows(); ++k) sums += errors(k, state);
  return sums;
}

std::vector<RunErrors> run_errors(const Model& model, std::size_t mode, const Residuals& residuals,
                                  std::span<const Series> runs) {
  const Dataset& data = residuals.data;
  Pass pass(model, open_loop(model, mode), data, runs, residuals.smoothed);
  pass.run();
  std::vector<RunErrors> sums(model.recorded());
  for (std::size_t m = 0; m < model.recorded(); ++m) {
    for (std::size_t place = 0; const Series& run : runs) {
      Moments so_far;
      double last = kUnknown;
      for (std::size_t row = run.begin; row < run.end(); ++row, ++place) {
        const double error = pass.innovation(place, m), variance = pass.variance(place, m);
        const double noise = model.measurement_variance[m] * (data.noise_gain.empty() ? 1 : data.noise_gain(row, m));
        if (std::isfinite(error) && variance < kSettled * noise && !so_far.empty()) {
          const double whitened = error / std::sqrt(variance);
          sums[m] += {.cells = 1,
                      .squares = error * error,
                      .trivial_squares = std::pow(data.observed(row, m) - so_far.mean(), 2),
                      .whitened = whitened * whitened,
                      .lagged = std::isnan(last) ? 0 : last * whitened,
                      .pairs = std::isnan(last) ? 0.0 : 1.0};
          last = whitened;
        }
        so_far.add(data.observed(row, m));
      }
    }
  }
  return sums;
}

std::vector<std::vector<Series>> inner_visits(const Model& model, const Dataset& data, std::span<const int> modes) {
  const std::size_t margin = model.noisy ? 2 : 1;
  std::vector<std::vector<Series>> visits(model.modes.size());
  for (const Series& series : data.series) {
    for (std::size_t left = series.begin, row = left + 1; row < series.end(); ++row) {
      const bool last = row + 1 == series.end();
      if (!last && modes[row + 1] == modes[row]) continue;
      const std::size_t begin = left + (left > series.begin ? margin : 0), lost = last ? 0 : margin;
      if (begin + lost < row) visits[modes[row]].push_back({begin, row - lost - begin + 1});
      left = row;
    }
  }
  return visits;
}

Model with_noise_floor(Model model) {
  constexpr double kFloor = 1e-4;  // Of a state's spread.
  for (const Mode& mode : model.modes) {
    for (std::size_t m = 0; m < model.recorded(); ++m)
      model.measurement_variance[m] = std::max(model.measurement_variance[m], kFloor * kFloor * mode.first_variance[m]);
  }
  return model;
}

Model without_rows(Model model, const Residuals& residuals, const std::vector<bool>& held_out) {
  const Model floored = with_noise_floor(model);
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    Mode& mode = model.modes[k];
    std::vector<Summand> free;
    for (std::size_t e = 0; e < model.equations(); ++e) {
      for (std::size_t p = 0; p < model.library.size(); ++p) {
        if (mode.coefficients(e, p) != 0 && mode.standard_error(e, p) > 0) free.push_back({e, p});
      }
    }
    if (free.empty()) continue;
    std::vector<Series> kept, held;
    for (const Series& run : residuals.runs[k]) {
      const auto first = held_out.begin() + static_cast<std::ptrdiff_t>(run.begin);
      const auto before = static_cast<std::size_t>(std::find(first, first + run.length, true) - first);
      if (before > 0) kept.push_back({run.begin, before});
      if (before < run.length) held.push_back({run.begin + before, run.length - before});
    }
    Matrix normal(free.size() + 1, free.size() + 1);
    const auto step_after_adding = [&](std::span<const Series> runs) {
      add_normal_equations(Pass(floored, open_loop(floored, k, free), residuals.data, runs, residuals.smoothed),
                           normal);
      return solve_dense(normal, free.size());
    };
    const Matrix without = step_after_adding(kept), with = step_after_adding(held);
    for (std::size_t i = 0; i < free.size(); ++i) {
      const double change = residuals.share * (without(0, i) - with(0, i));
      if (std::isfinite(change)) mode.coefficients(free[i].equation, free[i].term) += change;
    }
  }
  return model;
}

}  // namespace amore
