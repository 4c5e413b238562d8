// The panels that set the model's forecasts against the data.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

#include "models/inference/observations.hpp"
#include "tools/job/apply.hpp"
#include "tools/report/figures.hpp"
#include "tools/report/html.hpp"
#include "tools/report/plot.hpp"
#include "tools/tasks/scores.hpp"

namespace amore {
namespace {

/// The starts of the first series, with about `rows` in all and at most `each` in one. Objects keep their partners.
Dataset leading_part(const ReportInput& input, std::size_t rows, std::size_t each) {
  std::vector<Series> pieces;
  std::size_t total = 0;
  for (Series series : input.data.series) {
    const bool partner = input.model.interactions && !pieces.empty() && pieces.back().scene == series.scene;
    if (total >= rows && !partner) break;
    series.length = std::min(series.length, each);
    pieces.push_back(series);
    total += series.length;
  }
  return subset(input.data, pieces);
}

/// Each error over the standard deviation that its interval implies, against the normal curve.
std::string error_histogram(const Model& model, const Dataset& data, const Forecast& forecast) {
  constexpr double kReach = 5;
  constexpr double kBin = 0.25;
  constexpr double kDeviationsInInterval = 2 * 1.96;
  std::vector<double> counts(static_cast<std::size_t>(2 * kReach / kBin));
  double total = 0;
  for (std::size_t row = 0; row < data.rows(); ++row) {
    for (std::size_t m = 0; m < model.recorded(); ++m) {
      const double deviation = (forecast.upper(row, m) - forecast.lower(row, m)) / kDeviationsInInterval;
      const double error = data.values(row, m) - forecast.point(row, m);
      const double z = (error + model.wrap(m).towards(error, 0)) / deviation;
      if (std::isnan(z)) continue;
      counts[static_cast<std::size_t>((std::clamp(z, -kReach, kReach - kBin) + kReach) / kBin)] += 1;
      total += 1;
    }
  }
  if (total == 0) return {};
  Plot plot({.height = 200,
             .x = {-kReach, kReach},
             .y = {0, 1.08 * std::max(0.4, std::ranges::max(counts) / total / kBin)},
             .x_label = "error, in predicted standard deviations",
             .y_label = "density"});
  std::vector<Point> normal;
  for (std::size_t bin = 0; bin < counts.size(); ++bin) {
    const double z = -kReach + kBin * (static_cast<double>(bin) + 0.5);
    plot.box({z - 0.45 * kBin, 0}, {z + 0.45 * kBin, counts[bin] / total / kBin}, "plain");
    normal.push_back({z, std::exp(-z * z / 2) / std::sqrt(2 * std::numbers::pi)});
  }
  plot.line(normal, "ink dashed");
  return plot.svg();
}

/// An angle is drawn without its wraps, so that the band stays in one piece.
std::string forecast_chart(const Dataset& data, const Forecast& forecast, const Series& series, std::size_t state,
                           Wrap wrap, bool last) {
  std::vector<Point> actual;
  std::vector<Point> median;
  std::vector<Point> band;
  std::vector<Point> lower;
  Range range;
  const bool sparse = is_sparse(data, state);
  double latest = wrap.low + wrap.period / 2;  // The last value in the data.
  for (std::size_t row = series.begin; row < series.end(); ++row) {
    const double time = data.time[row] - data.time[series.begin];
    const double value = data.values(row, state) + wrap.towards(data.values(row, state), latest);
    if (!std::isnan(value)) latest = value;
    if (!sparse || !std::isnan(value)) actual.push_back({time, value});
    range.include(value);
    const double point = forecast.point(row, state);
    if (std::isnan(point)) continue;
    const double turns = wrap.towards(point, median.empty() ? latest : median.back().y);
    median.push_back({time, point + turns});
    if (std::isnan(value)) range.include(median.back().y);
    band.push_back({time, forecast.upper(row, state) + turns});
    lower.push_back({time, forecast.lower(row, state) + turns});
  }
  band.insert(band.end(), lower.rbegin(), lower.rend());
  Plot plot({.width = 1120,
             .height = last ? 150.0 : 116.0,
             .x = {0, data.time[series.end() - 1] - data.time[series.begin]},
             .y = range.padded(0.2),
             .x_label = last ? "time since the first row" : "",
             .y_label = html_text(data.states[state], 16)});
  plot.area(band, "band");
  plot.line(median, "guess");
  plot.line(actual, "ink dashed");
  return plot.svg();
}

}  // namespace

std::string forecast_charts(const Model& model, const Dataset& data, const Forecast& forecast, const Series& series) {
  const std::size_t charts = std::min(forecast.point.cols(), kChartedStates);
  std::string html;
  for (std::size_t m = 0; m < charts; ++m)
    html += forecast_chart(data, forecast, series, m, model.wrap(m), m + 1 == charts && data.inputs.empty());
  return html + input_charts(data, series);
}

std::string residuals_panel(const ReportInput& input) {
  constexpr ForecastSettings kOneStep{.context = 3};
  constexpr std::size_t kListedStates = 12;
  const Dataset data = leading_part(input, 2000, 1000);
  const Forecast one_step = forecast_any(input.model, data, kOneStep);
  std::string html = error_histogram(input.model, data, one_step);
  if (html.empty()) return {};
  const ForecastComparison scores = compare_forecast(input.model, data, one_step, kOneStep);
  std::vector<std::vector<std::string>> rows{
      {"state", "RMS error", "holding the last value", "within the 95% interval"}};
  for (std::size_t m = 0; m < std::min(scores.states.size(), kListedStates); ++m) {
    if (std::isnan(scores.coverage[m])) continue;
    rows.push_back({data.states[m], fmt::format("{:.2g}", scores.model.rmse[m]),
                    fmt::format("{:.2g}", scores.hold.rmse[m]), fmt::format("{:.1f}%", 100 * scores.coverage[m])});
  }
  return panel("residuals", "Residuals",
               fmt::format("Of one-step forecasts of {} fitted rows, with the normal curve.", data.rows()),
               html + table_html(rows));
}

std::string forecast_panel(const ReportInput& input) {
  const Dataset data = leading_part(input, 1, 600);
  const std::size_t context = data.series[0].length / 4;
  if (context == 0) return {};
  const Forecast run =
      forecast_any(input.model, data, {.kind = ForecastSettings::Kind::multi_step, .context = context, .samples = 40});
  return panel("forecast", "Forecast",
               fmt::format("A free run from the first {} rows of series 1 (solid), with its 95% interval, against the "
                           "fitted data (dashed).{}{}",
                           context, input.model.wraps.empty() ? "" : " Angles are unwrapped.",
                           run.blown_up > 0 ? " Most paths blew up." : ""),
               forecast_charts(input.model, data, run, data.series[0]));
}

}  // namespace amore
