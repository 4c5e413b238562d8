#include "tools/tasks/horizon.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "core/limits.hpp"
#include "core/statistics.hpp"
#include "tools/job/apply.hpp"

namespace amore {
namespace {

std::size_t rows_to_last_state(const Dataset& data, Series series) {
  const auto empty = [&](std::size_t row) {
    return std::ranges::all_of(data.values.row(row).first(data.states.size()), [](double x) { return std::isnan(x); });
  };
  while (series.length > 1 && empty(series.end() - 1)) --series.length;
  return series.length;
}

double latest_step(const Model& model, const Dataset& data, const Series& series) {
  constexpr std::size_t kLatest = 32;
  std::vector<double> steps;
  for (std::size_t row = series.end() - 1; row > series.begin && steps.size() < kLatest; --row) {
    if (data.time[row] > data.time[row - 1]) steps.push_back(data.time[row] - data.time[row - 1]);
  }
  return steps.empty() ? model.time_step : quantile(steps, 0.5);
}

}  // namespace

Horizon::Horizon(const Model& model, const Job& job, const Dataset& recorded)
    : data(subset(recorded, {})), rows(job.horizon.value()) {
  limits::kRows.check(static_cast<double>(rows) * static_cast<double>(recorded.series.size()),
                      job.source + ": forecast.horizon");
  // Objects that interact are stepped together, so they share the longest of their contexts.
  const auto group = [&](std::size_t s) { return model.interactions ? recorded.series[s].scene : s; };
  std::vector<std::size_t> longest(recorded.series.size());
  for (std::size_t s = 0; s < recorded.series.size(); ++s) {
    const Series& series = recorded.series[s];
    const std::size_t own = job.has("forecast.context") ? std::min(job.forecast.context, series.length)
                                                        : rows_to_last_state(recorded, series);
    longest[group(s)] = std::max(longest[group(s)], own);
  }
  for (const Series& series : recorded.series) {
    contexts.push_back(longest[group(contexts.size())]);
    data.series.push_back({data.rows(), std::max(series.length, contexts.back() + rows), series.scene});
    const double step = latest_step(model, recorded, series);
    for (std::size_t t = 0; t < data.series.back().length; ++t) {
      const std::size_t source = std::min(t, series.length - 1);
      data.time.push_back(recorded.time[series.begin + source] + step * static_cast<double>(t - source));
      data.values.append_row(recorded.values.row(series.begin + source));
      if (t > source) std::ranges::fill(data.values.row(data.rows() - 1).first(data.states.size()), kUnknown);
    }
  }
}

Forecast Horizon::forecast(const Model& model, ForecastSettings settings) const {
  std::map<std::size_t, std::vector<Series>> by_context;
  for (std::size_t s = 0; s < contexts.size(); ++s)
    by_context[contexts[s]].push_back({data.series[s].begin, contexts[s] + rows, data.series[s].scene});
  const Matrix empty(data.rows(), model.recorded(), kUnknown);
  Forecast all{.point = empty, .lower = empty, .upper = empty};
  for (const auto& [context, pieces] : by_context) {
    settings.context = context;
    const Forecast part = forecast_any(model, subset(data, pieces), settings);
    all.blown_up += part.blown_up;
    for (std::size_t first = 0; const Series& piece : pieces) {
      for (const auto table : {&Forecast::point, &Forecast::lower, &Forecast::upper})
        std::copy_n(&(part.*table)(first, 0), piece.length * empty.cols(), &(all.*table)(piece.begin, 0));
      first += piece.length;
    }
  }
  return all;
}

}  // namespace amore
