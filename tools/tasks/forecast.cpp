#include "models/forecast/forecast.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/job/apply.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {
namespace {

/// [row]: whether it lies past its series' context.
std::vector<bool> rows_to_forecast(const Job& job, const Dataset& data, Console& console) {
  std::vector<bool> wanted(data.rows());
  std::size_t longest = 0;
  std::size_t too_short = 0;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + job.forecast.context; row < series.end(); ++row) wanted[row] = true;
    longest = std::max(longest, series.length);
    too_short += series.length <= job.forecast.context;
  }
  if (too_short == data.series.size()) {
    job.fail("forecast.context", fmt::format("it leaves no row to forecast, since the longest series has {}. Add rows "
                                             "with the times to forecast; their states may be empty",
                                             counted(longest, "row")));
  }
  if (too_short > 0) console.warn(fmt::format("{} series end within the context, and get no forecast", too_short));
  return wanted;
}

void write_forecast(Results& results, const Recording& recording, const Forecast& forecast,
                    const std::vector<bool>& wanted) {
  const std::size_t states = forecast.point.cols();
  std::vector<std::string> columns = recording.data.states;
  columns.resize(states);
  for (std::size_t m = 0; m < states; ++m) {
    columns.push_back(recording.data.states[m] + "_lower");
    columns.push_back(recording.data.states[m] + "_upper");
  }
  CsvWriter csv = results.table("forecast.csv", after_keys(recording, columns));
  for (std::size_t input_row = 0; input_row < recording.data_row.size(); ++input_row) {
    const std::size_t row = recording.data_row[input_row];
    if (!wanted[row]) continue;
    recording.write_keys(csv, input_row);
    for (const double value : forecast.point.row(row)) csv.number(value);
    for (std::size_t m = 0; m < states; ++m) csv.number(forecast.lower(row, m)).number(forecast.upper(row, m));
    csv.end_row();
  }
}

}  // namespace

void run_forecast(const Job& job, Console& console) {
  const Model model = load_model(job.from);
  const Recording recording = read_data_for(model, job, console);
  const std::vector<bool> wanted = rows_to_forecast(job, recording.data, console);
  Results results(job);
  const Forecast found = forecast_any(model, recording.data, job.forecast);
  if (found.blown_up > 0) {
    console.warn(fmt::format("the forecast blew up in {} series, and holds a value from there on", found.blown_up));
  }
  const ForecastComparison scores = compare_forecast(model, recording.data, found, job.forecast);

  write_forecast(results, recording, found, wanted);
  results.write("scores.json", scores_json(scores));
  const bool one_step = job.forecast.kind == ForecastSettings::Kind::one_step;
  results.finish(
      fmt::format("Forecast {} {}, with {:g}% intervals.\n{}",
                  counted(std::count(wanted.begin(), wanted.end(), true), "row"),
                  one_step ? "one step ahead" : "in a free run", 100 * job.forecast.level, scores_text(scores)),
      console);
}

}  // namespace amore
