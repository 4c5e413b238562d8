#include "models/forecast/forecast.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <optional>

#include "tools/job/apply.hpp"
#include "tools/report/report.hpp"
#include "tools/tasks/horizon.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {
namespace {

void check_context(const Job& job, const Dataset& data, Console& console) {
  std::size_t longest = 0;
  std::size_t too_short = 0;
  for (const Series& series : data.series) {
    longest = std::max(longest, series.length);
    too_short += series.length <= job.forecast.context;
  }
  if (too_short == data.series.size()) {
    job.fail("forecast.context", fmt::format("it leaves no row to forecast, since the longest series has {}. Set "
                                             "forecast.horizon to go on past the end",
                                             counted(longest, "row")));
  }
  if (too_short > 0) console.warn(fmt::format("{} series end within the context, and get no forecast", too_short));
}

/// The keys of a row that lies `ahead` in time of the input row `last`. A date or a clock time stays as it was
/// written, followed by what is to be added to it.
void write_later_keys(CsvWriter& csv, const Recording& recording, std::size_t first, std::size_t last, double ahead) {
  const std::vector<double>& time = recording.data.time;
  for (const Column& key : recording.keys) {
    if (key.name != recording.time_column) {
      key.text(last).empty() ? csv.number(key.number(last)) : csv.text(key.text(last));
    } else if (std::isnan(key.number(last))) {
      csv.text(fmt::format("{} + {:.12g}", key.text(last), ahead));
    } else {
      // The column may count samples, or start from another origin.
      const double per_time =
          (key.number(last) - key.number(first)) / (time[recording.data_row[last]] - time[recording.data_row[first]]);
      csv.number(key.number(last) + ahead * (std::isfinite(per_time) && per_time > 0 ? per_time : 1));
    }
  }
}

/// `data` is the recording's, with any rows that the horizon adds. Those follow their series' last. Returns the
/// number of rows.
std::size_t write_forecast(Results& results, const Recording& recording, const Dataset& data,
                           const Forecast& forecast) {
  const std::size_t states = forecast.point.cols();
  std::vector<std::string> columns = data.states;
  for (std::size_t m = 0; m < states; ++m) {
    columns.push_back(data.states[m] + "_lower");
    columns.push_back(data.states[m] + "_upper");
  }
  CsvWriter csv = results.table("forecast.csv", after_keys(recording, columns));
  std::size_t written = 0;
  const auto write_row = [&](std::size_t row, auto write_keys) {
    if (std::isnan(forecast.point(row, 0))) return;
    write_keys();
    for (const double value : forecast.point.row(row)) csv.number(value);
    for (std::size_t m = 0; m < states; ++m) csv.number(forecast.lower(row, m)).number(forecast.upper(row, m));
    csv.end_row();
    ++written;
  };
  const std::vector<Series>& recorded = recording.data.series;
  std::vector<std::optional<std::size_t>> first_input(recorded.size());
  for (std::size_t input = 0; input < recording.data_row.size(); ++input) {
    const std::size_t own = recording.data_row[input];
    const auto s =
        static_cast<std::size_t>(std::ranges::upper_bound(recorded, own, {}, &Series::begin) - recorded.begin() - 1);
    if (!first_input[s]) first_input[s] = input;
    const std::size_t row = data.series[s].begin + own - recorded[s].begin;
    write_row(row, [&] { recording.write_keys(csv, input); });
    for (std::size_t added = row + 1; own + 1 == recorded[s].end() && added < data.series[s].end(); ++added)
      write_row(added,
                [&] { write_later_keys(csv, recording, *first_input[s], input, data.time[added] - data.time[row]); });
  }
  return written;
}

}  // namespace

void run_forecast(const Job& job, Console& console) {
  const Model model = load_model(job.from);
  const Recording recording = read_data_for(model, job, console);
  ForecastSettings settings = job.forecast;
  std::optional<Horizon> horizon;
  if (job.horizon) {
    horizon.emplace(model, job, recording.data);
    if (!job.has("forecast.kind")) settings.kind = ForecastSettings::Kind::multi_step;
  } else {
    check_context(job, recording.data, console);
  }
  const Dataset& data = horizon ? horizon->data : recording.data;
  Results results(job);
  const Forecast found = horizon ? horizon->forecast(model, settings) : forecast_any(model, data, settings);
  const ForecastComparison scores = compare_forecast(model, data, found, settings);
  std::vector<std::string> warnings = forecast_warnings(found, scores, settings.level);
  if (data.rows() > recording.data.rows() && !data.inputs.empty())
    warnings.emplace_back("past the end of the data, the inputs keep their last values");
  for (const std::string& warning : warnings) console.warn(warning);
  warnings.insert(warnings.begin(), recording.notes.warnings.begin(), recording.notes.warnings.end());

  const std::string headline = fmt::format(
      "Forecast {} {}, with {:g}% intervals.", counted(write_forecast(results, recording, data, found), "row"),
      settings.kind == ForecastSettings::Kind::one_step ? "one step ahead" : "in a free run", 100 * settings.level);
  const TextTable table = scores_table(scores);
  results.write("scores.json", scores_json(scores));
  results.write_report([&] {
    return forecast_html({job.data.paths.front().filename().string(), headline, model, warnings}, data, found, table);
  });
  results.finish(headline + '\n' +
                     (table.rows.empty() ? "The data holds no values there to score the forecast against.\n"
                                         : '\n' + captioned_text(table)),
                 console);
}

}  // namespace amore
