#include "models/assess/validation.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/parallel.hpp"
#include "core/statistics.hpp"
#include "models/assess/linear_model.hpp"
#include "models/forecast/simulate.hpp"

namespace amore {
namespace {

constexpr std::size_t kHighestOrder = 8;  // Of the linear model.

std::vector<bool> rows_to_hold_out(const Dataset& data) {
  constexpr std::size_t kParts = 4;
  std::vector<bool> held(data.rows());
  const std::size_t count = data.series.size();
  for (std::size_t s = 0; s < count; ++s) {
    const Series& series = data.series[s];
    const std::size_t rows = count < kParts ? series.length / kParts : s % kParts == kParts - 1 ? series.length : 0;
    std::fill_n(held.begin() + static_cast<std::ptrdiff_t>(series.end() - rows), rows, true);
  }
  return held;
}

/// The recorded states from which a run starts at a row. The smoother's are free of that row's noise.
std::span<const double> start_at(const Model& model, const Residuals& residuals, std::size_t row) {
  return (model.has_feedthrough() ? residuals.data.observed : residuals.smoothed).row(row).first(model.recorded());
}

/// Through the `wanted` rows of each series, from the first one with a known state and `lead` rows up to it.
std::vector<Series> plan_free_runs(const Model& model, const Residuals& residuals, const std::vector<bool>& wanted,
                                   std::size_t lead) {
  constexpr double kMostStepsPerRow = 8;  // A run goes by the model's time step, however far apart the rows are.
  const std::vector<double>& time = residuals.data.time;
  std::vector<Series> runs;
  for (const Series& series : residuals.data.series) {
    std::size_t begin = series.begin + lead - 1;
    const auto can_start = [&](std::size_t row) {
      return wanted[row] &&
             std::ranges::all_of(start_at(model, residuals, row), [](double x) { return std::isfinite(x); });
    };
    while (begin < series.end() && !can_start(begin)) ++begin;
    const double longest = kMostStepsPerRow * static_cast<double>(series.length) * model.time_step;
    std::size_t end = begin;
    while (end < series.end() && time[end] - time[begin] < longest) ++end;
    if (end > begin + 1) runs.push_back({begin, end - begin});
  }
  return runs;
}

/// A run that chatters stays where it is, as a ball does on the floor.
Matrix run_freely(const Model& model, const Residuals& residuals, std::span<const Series> runs) {
  Matrix result(residuals.data.rows(), model.recorded(), kUnknown);
  for (const Series& run : runs) {
    Dataset data = subset(residuals.data, {&run, 1});
    for (Matrix* table : {&data.values, &data.observed})
      std::ranges::copy(start_at(model, residuals, run.begin), table->row(0).begin());
    std::ranges::copy(data.observed.row(0).subspan(model.states), data.values.row(0).subspan(model.states).begin());
    const Simulation found = simulate(model, data, {.mode = residuals.modes[run.begin + 1], .seed = run.begin}).front();
    for (std::size_t t = 1; t < run.length; ++t) {
      const std::size_t valid = std::min(t, found.states.rows() - 1);
      for (std::size_t m = 0; m < model.recorded(); ++m) {
        const double value = found.states(valid, m), actual = data.observed(t, m);
        const double turns = std::isnan(actual) ? 0 : model.wrap(m).towards(value, actual);
        result(run.begin + t, m) = valid < t && found.stop == Stop::blow_up ? kInfinity : value + turns;
      }
    }
  }
  return result;
}

double mean_fit(const ForecastScores& scores) {
  double sum = 0;
  for (std::size_t m = 0; m < scores.fit.size(); ++m) {
    if (!std::isfinite(scores.rmse[m])) return -kInfinity;
    if (std::isfinite(scores.fit[m])) sum += scores.fit[m];
  }
  return sum / static_cast<double>(scores.fit.size());
}

}  // namespace

Validation validate(const Model& model, Residuals residuals, bool hold_out) {
  constexpr std::size_t kMostRegressors = 64;
  Validation out{.residuals = std::move(residuals), .held_out = hold_out};
  const Dataset& data = out.residuals.data;
  for (std::size_t m = 0; m < model.recorded(); ++m) out.correlations.emplace_back(out.residuals, m);

  const std::vector<bool> held = hold_out ? rows_to_hold_out(data) : std::vector(data.rows(), false);
  const std::size_t width = model.recorded() + out.residuals.inputs;
  const std::size_t typical = data.rows() / std::max<std::size_t>(data.series.size(), 1);
  const std::size_t lead = std::clamp<std::size_t>(std::min(typical / 8, kMostRegressors / width), 1, kHighestOrder);
  out.runs = plan_free_runs(model, out.residuals, hold_out ? held : std::vector(data.rows(), true), lead);
  out.free_run = run_freely(hold_out ? without_rows(model, out.residuals, held) : model, out.residuals, out.runs);

  Matrix actual(data.rows(), model.recorded(), kUnknown), kept = actual;
  for (const Series& run : out.runs) {
    for (std::size_t row = run.begin + 1; row < run.end(); ++row) {
      std::ranges::copy(data.observed.row(row).first(model.recorded()), actual.row(row).begin());
      std::ranges::copy(start_at(model, out.residuals, run.begin), kept.row(row).begin());
    }
  }
  out.model = score_forecast(actual, out.free_run, out.runs);
  out.hold = score_forecast(actual, kept, out.runs);
  std::vector<Matrix> linear_runs(std::bit_width(lead));  // Of orders 1, 2, 4 and so on.
  parallel_for(linear_runs.size(),
               [&](std::size_t i) { linear_runs[i] = arx_runs(out.residuals, std::size_t{1} << i, held, out.runs); });
  for (Matrix& run : linear_runs) {
    ForecastScores scores = score_forecast(actual, run, out.runs);
    if (&run != linear_runs.data() && !(mean_fit(scores) > mean_fit(out.linear))) continue;
    out.linear_run = std::move(run);
    out.linear = std::move(scores);
  }
  return out;
}

}  // namespace amore
