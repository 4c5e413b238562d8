#include "tools/report/figures.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "models/inference/observations.hpp"
#include "models/inference/smoother.hpp"
#include "tools/report/html.hpp"
#include "tools/report/plot.hpp"

namespace amore {
namespace {

constexpr double kGap = std::numeric_limits<double>::quiet_NaN();

std::size_t mode_at(const ReportInput& input, std::size_t row) {
  return static_cast<std::size_t>(input.segmentation.modes[row]);
}

/// The start of a series, up to where more switches would be a blur.
Series legible_part(const ReportInput& input, Series series) {
  constexpr std::size_t kMostSwitches = 60;
  constexpr std::size_t kAlwaysLegible = 1000;
  std::size_t switches = 0;
  for (std::size_t t = 1; t < series.length; ++t) {
    switches += mode_at(input, series.begin + t) != mode_at(input, series.begin + t - 1) ? 1 : 0;
    if (switches > kMostSwitches && t >= kAlwaysLegible) series.length = t;
  }
  return series;
}

/// At most about `most` rows that keep a state's outline: the lowest and the highest of each stretch.
std::vector<std::size_t> outline_rows(const Matrix& values, const Series& series, std::size_t state, std::size_t most) {
  const std::size_t stretch = series.length <= most ? 1 : 2 * series.length / most + 1;
  std::vector<std::size_t> rows;
  for (std::size_t first = series.begin; first < series.end(); first += stretch) {
    std::size_t low = first;
    std::size_t high = first;
    for (std::size_t row = first; row < std::min(first + stretch, series.end()); ++row) {
      if (values(row, state) < values(low, state) || std::isnan(values(low, state))) low = row;
      if (values(row, state) > values(high, state) || std::isnan(values(high, state))) high = row;
    }
    rows.push_back(std::min(low, high));
    if (low != high) rows.push_back(std::max(low, high));
  }
  return rows;
}

/// Lines through rows, one for each mode, with each step in the mode of the row that ends it.
class ModeLines {
 public:
  explicit ModeLines(std::size_t modes) : lines_(modes) {}

  void add(Point point, std::size_t mode) {
    if (mode != mode_ || std::isnan(last_.x)) lines_[mode].insert(lines_[mode].end(), {{kGap, kGap}, last_});
    lines_[mode].push_back(point);
    last_ = point;
    mode_ = mode;
    x.include(point.x);
    y.include(point.y);
  }
  void lift() { last_ = {kGap, kGap}; }

  void draw(Plot& plot, std::string_view style) const {
    for (std::size_t k = 0; k < lines_.size(); ++k) plot.line(lines_[k], fmt::format("{} {}", mode_class(k), style));
  }
  /// Numbers each mode in the middle of its longest run, so that colour is never the only sign.
  void number(Plot& plot) const {
    for (std::size_t k = 0; k < lines_.size() && lines_.size() > 1; ++k) {
      std::size_t run = 0;
      std::size_t longest = 0;
      Point middle{kGap, kGap};
      for (std::size_t i = 0; i < lines_[k].size(); ++i) {
        run = std::isnan(lines_[k][i].x + lines_[k][i].y) ? 0 : run + 1;
        if (run > longest) middle = lines_[k][i - run / 2];
        longest = std::max(longest, run);
      }
      plot.label(middle, std::to_string(k), "strong");
    }
  }

  Range x;
  Range y;

 private:
  std::vector<std::vector<Point>> lines_;
  Point last_{kGap, kGap};
  std::size_t mode_ = 0;
};

/// A strip between two heights, with each stay's colour and, where it fits, its number.
void draw_mode_strip(Plot& plot, const ReportInput& input, const Series& series, Range height) {
  const auto time = [&](std::size_t row) { return input.data.time[row] - input.data.time[series.begin]; };
  for (std::size_t first = series.begin, row = first + 1; row < series.end(); ++row) {
    const std::size_t mode = mode_at(input, row);
    if (row + 1 < series.end() && mode_at(input, row + 1) == mode) continue;
    plot.box({time(first), height.low}, {time(row), height.high}, mode_class(mode));
    if (plot.pixel({time(row), 0}).x - plot.pixel({time(first), 0}).x > 12) {
      plot.label({(time(first) + time(row)) / 2, (height.low + height.high) / 2}, std::to_string(mode), "on-colour");
    }
    first = row;
  }
}

/// What the figures of the states draw beside the recording.
struct States {
  const Matrix& values;      ///< [row, variable]: angles are continuous, and latent states and sparse columns smoothed.
  std::vector<bool> sparse;  ///< [recorded state]
};

std::string series_charts(const ReportInput& input, const States& states, const Series& series) {
  const Dataset& data = input.data;
  const std::size_t charts = std::min(input.model.states, kChartedStates);
  std::string html;
  for (std::size_t m = 0; m < charts; ++m) {
    ModeLines lines(input.model.modes.size());
    const bool latent = m >= input.model.recorded();
    const Matrix& drawn = latent ? states.values : data.values;
    for (const std::size_t row : outline_rows(drawn, series, m, 1600)) {
      // The cells of a sparse column are joined, and any other line breaks at a gap.
      if (!latent && states.sparse[m] && std::isnan(drawn(row, m))) continue;
      lines.add({data.time[row] - data.time[series.begin], drawn(row, m)}, mode_at(input, row));
    }
    const bool strip = m == 0 && input.model.modes.size() > 1;
    const Range values = lines.y.padded(0.06);
    const Range top{values.high, values.high + (strip ? 0.17 * (values.high - values.low) : 0)};
    const bool last = m + 1 == charts && data.inputs.empty();
    Plot plot({.width = 1120,
               .height = 104 + (strip ? 16.0 : 0) + (last ? 34 : 0),
               .x = {0, data.time[series.end() - 1] - data.time[series.begin]},
               .y = {values.low, top.high},
               .x_label = last ? "time since the first row" : "",
               .y_label = html_text(input.model.state_names()[m], 16)});
    if (strip) draw_mode_strip(plot, input, series, top);
    lines.draw(plot, latent ? "thin" : "");
    html += plot.svg();
  }
  return html + input_charts(data, series);
}

/// [mode]: the lengths of the stays whose both ends were seen.
std::vector<std::vector<double>> stays(const ReportInput& input) {
  std::vector<std::vector<double>> lengths(input.model.modes.size());
  for (const Series& series : input.data.series) {
    double entered = kGap;
    for (std::size_t row = series.begin + 1; row + 1 < series.end(); ++row) {
      if (mode_at(input, row + 1) == mode_at(input, row)) continue;
      if (!std::isnan(entered)) lengths[mode_at(input, row)].push_back(input.data.time[row] - entered);
      entered = input.data.time[row];
    }
  }
  return lengths;
}

std::string series_panel(const ReportInput& input, const States& states) {
  constexpr std::size_t kShown = 4;
  const std::size_t count = input.data.series.size();
  std::string html;
  for (std::size_t i = 0; i < std::min(count, kShown); ++i) {
    const std::size_t index = i * count / std::min(count, kShown);
    const Series& whole = input.data.series[index];
    const Series part = legible_part(input, whole);
    html += fmt::format(
        "<details{}><summary>Series {} of {}{}</summary>{}</details>\n", i == 0 ? " open" : "", index + 1, count,
        part.length < whole.length ? fmt::format(", the first {} of {} rows", part.length, whole.length) : "",
        series_charts(input, states, part));
  }
  const Model& model = input.model;
  std::string caption = model.states > kChartedStates
                            ? fmt::format("The first {} states, coloured by mode.", kChartedStates)
                            : "Coloured by mode.";
  if (model.recorded() < std::min(model.states, kChartedStates)) {
    caption += " A thin line is a latent state, as the smoother estimates it.";
  }
  if (!input.data.inputs.empty()) caption += " The inputs follow, in grey.";
  return panel("series", "Series", caption, html);
}

std::string phase_panel(const ReportInput& input, const Matrix& states) {
  constexpr std::size_t kMostRows = 8000;
  constexpr std::size_t kMostSeries = 16;
  constexpr std::size_t kLongest = 20 * kMostRows;
  const Model& model = input.model;
  const Dataset& data = input.data;
  // A second-order model shows a position with its velocity, and a lone state is shown with its own rate.
  const std::size_t second = model.latent > 0 && is_rate_of(model, model.recorded(), 0) ? model.recorded() : 1;
  const bool lone = model.states == 1;
  const std::size_t shown = std::min(data.series.size(), kMostSeries);
  ModeLines lines(input.model.modes.size());
  for (std::size_t i = 0; i < shown; ++i) {
    Series series = legible_part(input, data.series[i * data.series.size() / shown]);
    series.length = std::min(series.length, kLongest / shown);
    const std::size_t stride = 1 + series.length * shown / kMostRows;
    lines.lift();
    std::pair<double, double> last_turns;
    for (std::size_t row = series.begin + stride; row < series.end(); row += stride) {
      const double rate = (states(row, 0) - states(row - stride, 0)) / (data.time[row] - data.time[row - stride]);
      const Point point{states(row, 0), lone ? rate : states(row, second)};
      // An angle leaves by one side, and comes back by the other.
      const std::pair turns(model.wrap(0).inside(point.x), model.wrap(second).inside(point.y));
      if (std::exchange(last_turns, turns) != turns) lines.lift();
      lines.add({point.x + turns.first, point.y + turns.second}, mode_at(input, row));
    }
  }
  const std::string x = html_text(data.states[0], 30);
  Plot plot({.x = lines.x.padded(0.04),
             .y = lines.y.padded(0.04),
             .x_label = x,
             .y_label = lone ? "d" + x + "/dt" : html_text(model.state_names()[second], 30)});
  lines.draw(plot, "thin");
  lines.number(plot);
  return panel("phase", "Phase portrait", fmt::format("From {} of {} series.", shown, data.series.size()), plot.svg());
}

}  // namespace

std::string input_charts(const Dataset& data, const Series& series) {
  const std::size_t charts = std::min(data.inputs.size(), kChartedStates);
  std::string html;
  for (std::size_t u = 0; u < charts; ++u) {
    const std::size_t column = data.states.size() + u;
    std::vector<Point> line;
    Range range;
    for (const std::size_t row : outline_rows(data.values, series, column, 1600)) {
      if (std::isnan(data.values(row, column))) continue;
      line.push_back({data.time[row] - data.time[series.begin], data.values(row, column)});
      range.include(line.back().y);
    }
    Plot plot({.width = 1120,
               .height = u + 1 == charts ? 118.0 : 84.0,
               .x = {0, data.time[series.end() - 1] - data.time[series.begin]},
               .y = range.padded(0.08),
               .x_label = u + 1 == charts ? "time since the first row" : "",
               .y_label = html_text(data.inputs[u], 16)});
    plot.line(line, "c5 thin");
    html += plot.svg();
  }
  return html;
}

std::string state_panels(const ReportInput& input) {
  Prepared prepared(input.model, input.data);
  std::vector<bool> sparse(input.model.recorded());
  for (std::size_t m = 0; m < std::min(sparse.size(), kChartedStates); ++m) sparse[m] = is_sparse(input.data, m);
  if (input.model.latent > 0 || std::count(sparse.begin(), sparse.end(), true) > 0) {
    estimate_states(input.model, input.segmentation.modes, prepared.edit());
  }
  return series_panel(input, {prepared->values, sparse}) + phase_panel(input, prepared->values);
}

std::string durations_panel(const ReportInput& input) {
  constexpr std::size_t kMostSteps = 200;
  std::vector<std::vector<double>> lengths = stays(input);
  Range range{0, 0};
  for (std::vector<double>& mode : lengths) {
    std::ranges::sort(mode);
    if (!mode.empty()) range.include(1.04 * mode.back());
  }
  if (range.high == 0) return {};
  Plot plot({.x = range, .y = {-0.04, 1.04}, .x_label = "duration", .y_label = "share that has ended"});
  for (std::size_t k = 0; k < lengths.size(); ++k) {
    if (lengths[k].empty()) continue;
    const std::size_t steps = std::min(lengths[k].size(), kMostSteps);
    std::vector<Point> curve{{0, 0}};
    for (std::size_t i = 1; i <= steps; ++i) {
      const double length = lengths[k][i * lengths[k].size() / steps - 1];
      curve.insert(curve.end(),
                   {{length, curve.back().y}, {length, static_cast<double>(i) / static_cast<double>(steps)}});
    }
    plot.line(curve, mode_class(k));
    // Each number has a height of its own, since modes may last equally long.
    const double height = static_cast<double>(k + 1) / static_cast<double>(lengths.size() + 1);
    plot.label({lengths[k][static_cast<std::size_t>(height * static_cast<double>(lengths[k].size()))], height},
               std::to_string(k), "strong");
  }
  return panel("durations", "Durations", "From entering each mode to leaving it, where both were seen.", plot.svg());
}

std::string loss_panel(const ReportInput& input) {
  constexpr std::size_t kMostPoints = 1000;
  std::vector<Point> training;
  std::vector<Point> held_out;
  for (const LossPoint& loss : input.losses) {
    if (std::isfinite(loss.training)) training.push_back({static_cast<double>(loss.step), loss.training});
    if (std::isfinite(loss.held_out)) held_out.push_back({static_cast<double>(loss.step), loss.held_out});
  }
  if (training.empty()) return {};
  Axes axes{.x_label = "step", .y_label = "loss per row"};
  for (std::vector<Point>* curve : {&training, &held_out}) {
    const std::size_t stride = 1 + curve->size() / kMostPoints;
    std::vector<Point> kept;
    for (std::size_t i = 0; i < curve->size(); i += stride) {
      kept.push_back((*curve)[i]);
      axes.x.include(kept.back().x);
      axes.y.include(kept.back().y);
    }
    *curve = std::move(kept);
  }
  axes.y = axes.y.padded(0.05);
  Plot plot(axes);
  plot.line(training, "c0 thin");
  plot.line(held_out, "ink dashed");
  return panel("loss", "Loss",
               held_out.empty() ? "Of the training batches."
                                : "Of the training batches (solid) and the held-out series (dashed).",
               plot.svg());
}

}  // namespace amore
