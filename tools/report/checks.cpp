// The panels that set the model's forecasts against the data.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

#include "core/metrics.hpp"
#include "tools/job/apply.hpp"
#include "tools/report/figures.hpp"
#include "tools/report/html.hpp"
#include "tools/report/plot.hpp"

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
std::string error_histogram(const Matrix& actual, const Forecast& forecast) {
  constexpr double kReach = 5;
  constexpr double kBin = 0.25;
  constexpr double kDeviationsInInterval = 2 * 1.96;
  std::vector<double> counts(static_cast<std::size_t>(2 * kReach / kBin));
  double total = 0;
  for (std::size_t i = 0; i < actual.flat().size(); ++i) {
    const double deviation = (forecast.upper.flat()[i] - forecast.lower.flat()[i]) / kDeviationsInInterval;
    const double z = (actual.flat()[i] - forecast.point.flat()[i]) / deviation;
    if (std::isnan(z)) continue;
    counts[static_cast<std::size_t>((std::clamp(z, -kReach, kReach - kBin) + kReach) / kBin)] += 1;
    total += 1;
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

std::string forecast_chart(const Dataset& data, const Forecast& forecast, std::size_t state, bool last) {
  std::vector<Point> actual;
  std::vector<Point> median;
  std::vector<Point> band;
  Range range;
  const std::size_t rows = data.series[0].length;
  for (std::size_t row = 0; row < rows; ++row) {
    const double time = data.time[row] - data.time[0];
    actual.push_back({time, data.values(row, state)});
    range.include(actual.back().y);
    if (std::isnan(forecast.point(row, state))) continue;
    median.push_back({time, forecast.point(row, state)});
    band.push_back({time, forecast.upper(row, state)});
  }
  for (std::size_t i = 0; i < median.size(); ++i)
    band.push_back({actual[rows - 1 - i].x, forecast.lower(rows - 1 - i, state)});
  Plot plot({.width = 1120,
             .height = last ? 150.0 : 116.0,
             .x = {0, actual.back().x},
             .y = range.padded(0.2),
             .x_label = last ? "time since the first row" : "",
             .y_label = html_text(data.states[state], 16)});
  plot.area(band, "band");
  plot.line(median, "guess");
  plot.line(actual, "ink dashed");
  return plot.svg();
}

}  // namespace

std::string residuals_panel(const ReportInput& input) {
  constexpr std::size_t kContext = 3;
  constexpr std::size_t kListedStates = 12;
  const Dataset data = leading_part(input, 2000, 1000);
  const Forecast one_step = forecast_any(input.model, data, {.context = kContext});
  const std::size_t states = one_step.point.cols();
  Matrix actual(data.rows(), states, std::numeric_limits<double>::quiet_NaN());
  Matrix held = actual;
  std::vector<double> inside(states);
  std::vector<double> scored(states);
  for (std::size_t row = 1; row < data.rows(); ++row) {
    for (std::size_t m = 0; m < states; ++m) {
      if (std::isnan(one_step.point(row, m) + data.values(row, m) + data.values(row - 1, m))) continue;
      actual(row, m) = data.values(row, m);
      held(row, m) = data.values(row - 1, m);
      inside[m] += one_step.lower(row, m) <= actual(row, m) && actual(row, m) <= one_step.upper(row, m) ? 1 : 0;
      scored[m] += 1;
    }
  }
  std::string html = error_histogram(actual, one_step);
  if (html.empty()) return {};
  const ForecastScores ours = score_forecast(actual, one_step.point);
  const ForecastScores hold = score_forecast(actual, held);
  html += "<table><tr><th>state<th>NMAE<th>holding the last value<th>within the 95% interval";
  for (std::size_t m = 0; m < std::min(states, kListedStates); ++m) {
    html += fmt::format("<tr><td>{}<td>{:.2g}<td>{:.2g}<td>{:.1f}%", html_text(data.states[m]), ours.nmae[m],
                        hold.nmae[m], 100 * inside[m] / scored[m]);
  }
  return panel("residuals", "Residuals",
               fmt::format("Of one-step forecasts of {} fitted rows, with the normal curve.", data.rows()),
               html + "</table>");
}

std::string forecast_panel(const ReportInput& input) {
  const Dataset data = leading_part(input, 1, 600);
  const std::size_t context = data.series[0].length / 4;
  if (context == 0) return {};
  const Forecast run =
      forecast_any(input.model, data, {.kind = ForecastSettings::Kind::multi_step, .context = context, .samples = 40});
  const std::size_t charts = std::min(run.point.cols(), kChartedStates);
  std::string html;
  for (std::size_t m = 0; m < charts; ++m) html += forecast_chart(data, run, m, m + 1 == charts);
  return panel("forecast", "Forecast",
               fmt::format("A free run from the first {} rows of series 1 (solid), with its 95% interval, against the "
                           "fitted data (dashed).{}",
                           context, run.blown_up > 0 ? " Most paths blew up." : ""),
               html);
}

}  // namespace amore
