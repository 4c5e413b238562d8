#include "models/forecast/simulate.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/parallel.hpp"
#include "models/forecast/sampler.hpp"
#include "models/inference/observations.hpp"
#include "models/inference/segment.hpp"
#include "models/inference/smoother.hpp"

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
  Run(const Model& model, Path start, Random random) : model_(model), sampler_(model, random), path_(std::move(start)) {
    result_.states = Matrix(0, model.states);
    record();
  }

  /// Goes from `time` to the next row, and says whether it got there.
  bool advance(double time, const InputPath& inputs) {
    const double dt = inputs.dt;
    const double pieces = std::max(1.0, std::round(dt / model_.time_step));
    for (std::size_t piece = 0; piece < static_cast<std::size_t>(pieces); ++piece) {
      const auto done = static_cast<double>(piece);
      if (!run_piece(time + dt * done / pieces, dt / pieces, inputs.part(done / pieces, (done + 1) / pieces)))
        return false;
    }
    record();
    return true;
  }

  Simulation& result() { return result_; }

 private:
  bool run_piece(double time, double length, const InputPath& inputs) {
    for (clock_ += length / model_.time_step; clock_ > 0.5; clock_ -= 1) {
      const std::size_t from = path_.mode;
      sampler_.tick(path_);
      if (path_.mode != from) result_.events.push_back({time, from, path_.mode});
    }
    result_.stop = sampler_.flow(path_, length, inputs);
    for (const Jump& jump : sampler_.stepper().jumps()) {
      result_.events.push_back({time + jump.after, jump.transition->from, jump.transition->to});
    }
    if (result_.stop != Stop::none) result_.stop_time = time + sampler_.stepper().elapsed();
    return result_.stop == Stop::none;
  }

  void record() {
    result_.states.resize_rows(result_.modes.size() + 1);
    for (std::size_t m = 0; m < model_.states; ++m) {
      const double value = sampler_.observe(path_, m);
      result_.states(result_.modes.size(), m) = value + model_.wrap(m).inside(value);
    }
    result_.modes.push_back(static_cast<int>(path_.mode));
  }

  const Model& model_;
  Sampler sampler_;
  Path path_;
  double clock_ = 0;  ///< The ticks that are due.
  Simulation result_;
};

/// Gives each unknown latent state the value at which the state that it drives is at rest.
void put_at_rest(const Model& model, std::size_t mode, std::span<double> point) {
  std::vector<std::size_t> unknown;
  for (std::size_t m = model.recorded(); m < model.states; ++m) {
    if (std::isnan(point[m])) unknown.push_back(m);
  }
  for (const std::size_t m : unknown) point[m] = 0;
  Flow flow(model);
  std::vector<double> rate(model.states);
  for (const std::size_t m : unknown) {
    std::size_t parent = 0;
    while (parent < m && model.modes[mode].coefficients(parent, 1 + m) != 1) ++parent;
    flow.rate(mode, point, rate);
    if (parent < m) point[m] -= rate[parent];
  }
}

/// Where a series' run starts: at its first row, less any feedthrough. A latent state that is not given is smoothed
/// from the first rows, and is at rest if those are empty.
Path start_of(const Model& model, const Dataset& data, const Series& series, std::optional<std::size_t> mode) {
  constexpr std::size_t kHeadRows = 256;
  Dataset head = subset(data, std::vector{Series{series.begin, std::min(series.length, kHeadRows)}});
  head.observed = head.observations();
  const std::span<double> start = head.values.row(0);
  put_at_rest(model, mode.value_or(0), start);
  if (model.latent > 0 || model.has_feedthrough()) estimate_states(model, segment(model, head).modes, head);
  Path path{.point = {start.begin(), start.end()}, .mode = mode ? *mode : likeliest_mode(model, start)};
  Flow flow(model);
  for (std::size_t m = 0; m < model.states; ++m) {
    if (!std::isnan(head.observed(0, m))) path.point[m] += head.observed(0, m) - flow.observe(path.mode, start, m);
  }
  return path;
}

void check_start(const Model& model, const Dataset& data, std::size_t index) {
  const Series& series = data.series[index];
  for (std::size_t v = 0; v < data.values.cols(); ++v) {
    if (std::isfinite(data.values(series.begin, v)) || (v >= model.recorded() && v < model.states)) continue;
    throw InputError(fmt::format("series {} of {} has no value of {} in its first row, where a simulation starts",
                                 index + 1, data.series.size(), in_quotes(model.library.variables()[v])));
  }
  limits::kRows.check((data.time[series.end() - 1] - data.time[series.begin]) / model.time_step,
                      "a simulation at the model's time step", "Are the times in the units of the fitted data?");
}

}  // namespace

std::vector<Simulation> simulate(const Model& model, const Dataset& recording, const SimulationSettings& settings) {
  const Prepared prepared(model, recording);
  const Dataset& data = *prepared;
  if (settings.mode && *settings.mode >= model.modes.size()) {
    throw InputError(
        fmt::format("there is no mode {}: the model's modes are 0 to {}", *settings.mode, model.modes.size() - 1));
  }
  for (std::size_t i = 0; i < data.series.size(); ++i) check_start(model, data, i);

  std::vector<Simulation> simulations(data.series.size());
  parallel_for(data.series.size(), [&](std::size_t i) {
    const Series& series = data.series[i];
    Run run(model, start_of(model, data, series, settings.mode), Random(settings.seed, i));
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      if (!run.advance(data.time[row - 1], inputs_into(model, data, row))) break;
    }
    simulations[i] = std::move(run.result());
  });
  return simulations;
}

}  // namespace amore
