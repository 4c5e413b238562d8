#include "models/forecast/simulate.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "core/statistics.hpp"
#include "tools/job/apply.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {
namespace {

/// The rows to simulate: those of the job's data, or else an even grid from its start.
Recording rows_to_simulate(const Model& model, const Job& job, Console& console) {
  if (job.has("data.path") == job.has("simulate.start")) {
    job.fail("simulate.start", "the simulate task needs either this key or data.path");
  }
  if (job.has("data.path")) {
    if (job.start.duration || job.start.step) job.fail("simulate", "with data.path, the data's rows give the times");
    return read_data_for(model, job, console);
  }
  Recording grid{.data = start_grid(model, job), .time_column = "t"};
  grid.keys.emplace_back("t", grid.data.time);
  grid.data_row.resize(grid.data.rows());
  std::iota(grid.data_row.begin(), grid.data_row.end(), 0);
  return grid;
}

/// Returns the number of rows written: a run that stopped has only its valid ones.
std::size_t write_runs(Results& results, const Model& model, const Recording& recording,
                       std::span<const Simulation> runs) {
  const Dataset& data = recording.data;
  std::vector<std::string> columns = data.states;
  columns.insert(columns.end(), model.state_names().begin() + std::ssize(columns), model.state_names().end());
  columns.emplace_back("mode");
  CsvWriter csv = results.table("simulation.csv", after_keys(recording, columns));
  std::size_t written = 0;
  for (std::size_t input_row = 0; input_row < recording.data_row.size(); ++input_row) {
    const std::size_t row = recording.data_row[input_row];
    const auto series = std::ranges::upper_bound(data.series, row, {}, &Series::begin) - 1;
    const Simulation& run = runs[series - data.series.begin()];
    if (row - series->begin >= run.modes.size()) continue;
    recording.write_keys(csv, input_row);
    for (const double value : run.states.row(row - series->begin)) csv.number(value);
    csv.number(run.modes[row - series->begin]).end_row();
    ++written;
  }
  return written;
}

/// Sets the runs against the recorded states, if there are any past the first rows. Writes scores.json then.
std::string compare_with_recording(Results& results, const Model& model, const Dataset& data,
                                   std::span<const Simulation> runs) {
  const Matrix empty(data.rows(), model.recorded(), kUnknown);
  Forecast simulated{.point = empty, .lower = empty, .upper = empty};
  for (std::size_t s = 0; s < runs.size(); ++s) {
    for (std::size_t t = 1; t < data.series[s].length; ++t) {
      const std::size_t valid = std::min(t, runs[s].states.rows() - 1);
      for (std::size_t m = 0; m < model.recorded(); ++m) {
        simulated.point(data.series[s].begin + t, m) =
            valid < t && runs[s].stop == Stop::blow_up ? kInfinity : runs[s].states(valid, m);
      }
    }
  }
  const ForecastComparison scores =
      compare_forecast(model, data, simulated, {.kind = ForecastSettings::Kind::multi_step});
  if (scores.rows == 0) return {};
  Validation validation = validate(model, Residuals(model, data, segment_any(model, data).segmentation.modes), false);
  validation.model = scores.model;
  validation.hold = scores.hold;
  results.write("scores.json", scores_json(model, validation));
  return '\n' + validation_text(model, validation);
}

}  // namespace

void run_simulate(const Job& job, Console& console) {
  const Model model = load_model(job.from);
  const Recording recording = rows_to_simulate(model, job, console);
  Results results(job);
  const std::vector<Simulation> runs = simulate(model, recording.data, job.simulation);

  const std::size_t rows = write_runs(results, model, recording, runs);
  CsvWriter events = results.table("events.csv", {"run", "time", "event", "from", "to"});
  std::size_t jumps = 0;
  std::string stops;
  for (std::size_t s = 0; s < runs.size(); ++s) {
    for (const Event& event : runs[s].events) {
      events.number(s).number(event.time).text(event.from == event.to ? "reset" : "switch");
      events.number(event.from).number(event.to).end_row();
    }
    jumps += runs[s].events.size();
    if (runs[s].stop == Stop::none) continue;
    const bool blew_up = runs[s].stop == Stop::blow_up;
    events.number(s).number(runs[s].stop_time).text(blew_up ? "blow-up" : "chatter").text("").text("").end_row();
    stops += fmt::format("Run {} stopped at time {:.6g}, where it {}.\n", s, runs[s].stop_time,
                         blew_up ? "blew up" : "began to chatter on a guard");
  }
  const std::string comparison =
      job.has("data.path") ? compare_with_recording(results, model, recording.data, runs) : "";
  results.finish(fmt::format("Simulated {} in {}, with {}.\n{}{}", counted(rows, "row"), counted(runs.size(), "run"),
                             counted(jumps, "event"), stops, comparison),
                 console);
}

}  // namespace amore
