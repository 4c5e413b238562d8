// The panels that show what the verdict rests on.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/statistics.hpp"
#include "tools/report/figures.hpp"
#include "tools/report/html.hpp"
#include "tools/report/plot.hpp"

namespace amore {
namespace {

constexpr double kSmallWidth = 370, kSmallHeight = 170;

/// The held-out runs end to end, as far as they stay legible. An angle is drawn without its wraps.
std::string free_run_chart(const ReportInput& input, std::size_t state, bool last) {
  constexpr std::size_t kMostRows = 1200, kMostRuns = 4;
  const Validation& validation = input.validation;
  const Dataset& data = validation.residuals.data;
  std::vector<Point> recorded, own, linear;
  std::vector<double> ends;
  Range range;
  for (std::size_t rows = 0; const Series& run : validation.runs) {
    if (ends.size() == kMostRuns || (rows > 0 && rows + run.length > kMostRows)) break;
    const double origin = data.time[run.begin] - (ends.empty() ? 0 : ends.back());
    const std::size_t end = run.begin + std::min(run.length, kMostRows);
    for (std::size_t row = run.begin; row < end; ++row, ++rows) {
      const double time = data.time[row] - origin, value = data.observed(row, state);
      if (row == run.begin || !std::isnan(value)) recorded.push_back({time, row == run.begin ? kUnknown : value});
      own.push_back({time, validation.free_run(row, state)});
      linear.push_back({time, validation.linear_run(row, state)});
      range.include(value);
    }
    ends.push_back(data.time[end - 1] - origin);
  }
  range = range.padded(0.15);
  Plot plot({.width = 1120,
             .height = last ? 160.0 : 126.0,
             .x = {0, ends.back()},
             .y = range,
             .x_label = last ? "time, with the runs end to end" : "",
             .y_label = html_text(data.states[state], 16)});
  plot.line(linear, "c1 thin");
  plot.line(own, "guess");
  plot.line(recorded, "ink dashed");
  for (std::size_t i = 0; i + 1 < ends.size(); ++i)
    plot.line(std::vector<Point>{{ends[i], range.low}, {ends[i], range.high}}, "c5 thin");
  return plot.svg();
}

std::string correlogram_chart(const std::vector<double>& correlations, std::size_t first, double bound,
                              std::string_view other) {
  const double reach = 1.15 * std::max(std::abs(peak(correlations, first)), 2 * bound);
  const auto lags = static_cast<double>(correlations.size());
  Plot plot({.width = kSmallWidth,
             .height = kSmallHeight,
             .x = {-0.7, lags - 0.3},
             .y = {-reach, reach},
             .x_label = fmt::format("lag behind {}, in rows", other),
             .y_label = "correlation"});
  plot.box({-1, -bound}, {lags, bound}, "band");
  for (std::size_t lag = first; lag < correlations.size(); ++lag) {
    const auto at = static_cast<double>(lag);
    plot.box({at - 0.3, 0}, {at + 0.3, correlations[lag]}, std::abs(correlations[lag]) > bound ? "c4" : "plain");
  }
  return plot.svg();
}

/// Some of the points, and the mean of them all in bins of equal count.
std::string scatter_chart(std::vector<Point> points, std::string x_label) {
  constexpr std::size_t kMostDots = 500, kBins = 20;
  std::erase_if(points, [](Point point) { return std::isnan(point.x + point.y); });
  std::ranges::stable_sort(points, {}, &Point::x);
  Axes axes{
      .width = kSmallWidth, .height = kSmallHeight, .y = {-4, 4}, .x_label = std::move(x_label), .y_label = "residual"};
  std::vector<Point> dots, means;
  for (std::size_t i = 0; i < points.size(); i += 1 + points.size() / kMostDots) {
    dots.insert(dots.end(), {points[i], {kUnknown, kUnknown}});
    axes.x.include(points[i].x);
  }
  for (std::size_t bin = 0; bin < kBins; ++bin) {
    Moments x, y;
    for (std::size_t i = bin * points.size() / kBins; i < (bin + 1) * points.size() / kBins; ++i) {
      x.add(points[i].x);
      y.add(points[i].y);
    }
    if (!x.empty()) means.push_back({x.mean(), y.mean()});
  }
  Plot plot(axes);
  plot.line(dots, "c5");
  plot.line(means, "c4");
  return plot.svg();
}

std::string residual_charts(const ReportInput& input, std::size_t state) {
  constexpr std::size_t kChartedInputs = 3, kChartedVariables = 3;
  const Residuals& residuals = input.validation.residuals;
  const Correlations& found = input.validation.correlations[state];
  const Dataset& data = residuals.data;
  std::string html = correlogram_chart(found.own, 1, found.bound, "themselves");
  for (std::size_t u = 0; u < std::min(found.inputs.size(), kChartedInputs); ++u)
    html += correlogram_chart(found.inputs[u], 0, found.bound, html_text(data.inputs[u], 24));

  const auto against = [&](auto value, std::string label) {
    std::vector<Point> points;
    for (std::size_t row = 1; row < data.rows(); ++row)
      points.push_back({value(row), residuals.innovations(row, state)});
    html += scatter_chart(std::move(points), std::move(label));
  };
  against([&](std::size_t row) { return data.time[row]; }, "time");
  for (std::size_t i = 0; i < std::min(input.model.states, kChartedVariables); ++i) {
    const std::size_t m = (state + i) % input.model.states;
    against([&](std::size_t row) { return residuals.filtered(row - 1, m); }, html_text(data.states[m], 24));
  }
  return html;
}

}  // namespace

std::string validation_panel(const ReportInput& input) {
  const TextTable table = free_run_table(input.model, input.validation);
  if (table.rows.empty()) return {};
  const std::size_t charts = std::min(input.model.recorded(), kChartedStates);
  std::string html;
  for (std::size_t m = 0; m < charts; ++m) html += free_run_chart(input, m, m + 1 == charts);
  return panel("validation", "Validation",
               "The data (dashed) against the free runs of this model (thick) and of a linear one (thin). " +
                   html_text(table.caption, kLongText),
               html + table_html(table.rows));
}

std::string patterns_panel(const ReportInput& input) {
  constexpr std::size_t kShown = 4;
  std::vector<std::size_t> states;
  const auto& correlations = input.validation.correlations;
  for (std::size_t m = 0; m < correlations.size(); ++m) {
    if (!correlations[m].own.empty()) states.push_back(m);
  }
  if (states.empty()) return {};
  std::ranges::stable_sort(states, std::greater{},
                           [&](std::size_t m) { return std::abs(peak(correlations[m].own, 1)); });
  std::string html;
  for (std::size_t i = 0; i < std::min(states.size(), kShown); ++i) {
    html += fmt::format("<details{}><summary>Residuals of {}</summary><div class=\"charts\">{}</div></details>\n",
                        i == 0 ? " open" : "", html_text(input.model.state_names()[states[i]]),
                        residual_charts(input, states[i]));
  }
  return panel(
      "patterns", "Patterns in the residuals",
      "Correlations of the one-step residuals, with the band that holds 99% of white noise's; then the residuals, "
      "in standard deviations, with their running mean. A right model stays in the band, and near 0. The table "
      "has the largest correlations.",
      html + table_html(correlation_table(input.model, input.validation).rows));
}

}  // namespace amore
