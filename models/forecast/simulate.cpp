#include "models/forecast/simulate.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/parallel.hpp"
#include "models/forecast/sampler.hpp"

namespace amore {
namespace {

/// The mode whose first observations are most like `point`, among those that no guard would leave at once.
std::size_t likeliest_mode(const Model& model, std::span<const double> point) {
  Stepper stepper(model);
  const auto merit = [&](std::size_t k) {
    const bool free = std::ranges::none_of(model.automaton.transitions, [&](const Transition& transition) {
      return transition.from == k && transition.to != k && !transition.guard.empty() &&
             stepper.margin(transition, point) > 0;
    });
    const Mode& mode = model.modes[k];
    double score = std::log(model.switching.initial[k]);
    for (std::size_t m = 0; m < model.states; ++m) {
      score -=
          (std::pow(point[m] - mode.first_mean[m], 2) / mode.first_variance[m] + std::log(mode.first_variance[m])) / 2;
    }
    return std::pair(free, score);
  };
  std::size_t best = 0;
  for (std::size_t k = 1; k < model.modes.size(); ++k) {
    if (merit(k) > merit(best)) best = k;
  }
  return best;
}

/// Runs one series. Rows may be finer or coarser than the model's time step, so the chain ticks by the clock.
class Run {
 public:
  Run(const Model& model, Path start, Random random)
      : model_(model), sampler_(model, random), path_(std::move(start)), inputs_(model.input_names().size()) {
    result_.states = Matrix(0, model.states);
    record();
  }

  /// Goes from `time` to the next row, and says whether it got there.
  bool advance(double time, double dt, std::span<const double> row_inputs) {
    const std::vector<double> first(path_.point.begin() + static_cast<std::ptrdiff_t>(model_.states),
                                    path_.point.end());
    std::vector<double> last = first;
    hold_empty_inputs(row_inputs, last);
    const double pieces = std::max(1.0, std::round(dt / model_.time_step));
    for (std::size_t piece = 0; piece < static_cast<std::size_t>(pieces); ++piece) {
      const auto done = static_cast<double>(piece);
      inputs_between(model_.integrator, first, last, (done + 1) / pieces, inputs_);
      if (!run_piece(time + dt * done / pieces, dt / pieces)) return false;
    }
    record();
    return true;
  }

  Simulation& result() { return result_; }

 private:
  bool run_piece(double time, double length) {
    for (clock_ += length / model_.time_step; clock_ > 0.5; clock_ -= 1) {
      const std::size_t from = path_.mode;
      sampler_.tick(path_);
      if (path_.mode != from) result_.events.push_back({time, from, path_.mode});
    }
    result_.stop = sampler_.flow(path_, length, inputs_);
    for (const Jump& jump : sampler_.stepper().jumps()) {
      result_.events.push_back({time + jump.after, jump.transition->from, jump.transition->to});
    }
    if (result_.stop != Stop::none) result_.stop_time = time + sampler_.stepper().elapsed();
    return result_.stop == Stop::none;
  }

  void record() {
    result_.states.append_row(std::span(path_.point).first(model_.states));
    result_.modes.push_back(static_cast<int>(path_.mode));
  }

  const Model& model_;
  Sampler sampler_;
  Path path_;
  std::vector<double> inputs_;
  double clock_ = 0;  ///< The ticks that are due.
  Simulation result_;
};

void check_start(const Model& model, const Dataset& data, std::size_t index) {
  const Series& series = data.series[index];
  const std::span<const double> start = data.values.row(series.begin);
  const auto empty = std::ranges::find_if(start, [](double value) { return !std::isfinite(value); });
  if (empty != start.end()) {
    throw InputError(fmt::format(
        "series {} of {} has no value of {} in its first row, where a simulation starts", index + 1, data.series.size(),
        in_quotes(model.library.variables()[static_cast<std::size_t>(empty - start.begin())])));
  }
  limits::kRows.check((data.time[series.end() - 1] - data.time[series.begin]) / model.time_step,
                      "a simulation at the model's time step", "Are the times in the units of the fitted data?");
}

}  // namespace

std::vector<Simulation> simulate(const Model& model, const Dataset& data, const SimulationSettings& settings) {
  if (settings.mode && *settings.mode >= model.modes.size()) {
    throw InputError(
        fmt::format("there is no mode {}: the model's modes are 0 to {}", *settings.mode, model.modes.size() - 1));
  }
  for (std::size_t i = 0; i < data.series.size(); ++i) check_start(model, data, i);

  std::vector<Simulation> simulations(data.series.size());
  parallel_for(data.series.size(), [&](std::size_t i) {
    const Series& series = data.series[i];
    const std::span<const double> start = data.values.row(series.begin);
    const std::size_t mode = settings.mode ? *settings.mode : likeliest_mode(model, start);
    Run run(model, {.point = {start.begin(), start.end()}, .mode = mode}, Random(settings.seed, i));
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      const double time = data.time[row - 1];
      if (!run.advance(time, data.time[row] - time, data.values.row(row).subspan(model.states))) break;
    }
    simulations[i] = std::move(run.result());
  });
  return simulations;
}

}  // namespace amore
