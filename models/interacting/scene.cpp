#include "models/interacting/scene.hpp"

#include <algorithm>
#include <cmath>
#include <compare>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "models/forecast/filter.hpp"
#include "models/inference/observations.hpp"
#include "models/inference/segment.hpp"
#include "models/interacting/interacting.hpp"

namespace amore::interacting {

std::vector<std::span<const Series>> by_scene(std::span<const Series> series) {
  std::vector<std::span<const Series>> scenes;
  for (std::size_t first = 0, last = 0; first < series.size(); first = last) {
    while (last < series.size() && series[last].scene == series[first].scene) ++last;
    limits::kObjects.check(static_cast<double>(last - first), "amore-mio");
    scenes.push_back(series.subspan(first, last - first));
  }
  return scenes;
}

std::vector<std::size_t> rows_of(std::span<const Series> series) {
  std::vector<std::size_t> rows;
  for (const Series& one : series) {
    for (std::size_t row = one.begin; row < one.end(); ++row) rows.push_back(row);
  }
  return rows;
}

Array2<std::size_t> line_up(const Dataset& data, std::span<const Series> objects) {
  Array2<std::size_t> rows(0, objects.size());
  std::vector<std::size_t> next;
  for (const Series& object : objects) next.push_back(object.begin);
  for (std::size_t frame = 0;; ++frame) {
    std::optional<double> now;
    for (std::size_t n = 0; n < objects.size(); ++n) {
      if (next[n] < objects[n].end() && (!now || data.time[next[n]] < *now)) now = data.time[next[n]];
    }
    if (!now) return rows;
    rows.resize_rows(frame + 1, kAbsent);
    for (std::size_t n = 0; n < objects.size(); ++n) {
      if (next[n] < objects[n].end() && data.time[next[n]] == *now) rows(frame, n) = next[n]++;
    }
  }
}

Scene::Scene(const Model& model, const Dataset& whole, std::span<const Series> objects)
    : data(*Prepared(model, subset(whole, objects))),
      rows(line_up(data, data.series)),
      emission(log_emissions(model, data)),
      smoothed(smooth(model.switching, emission, data.series, data.values).posterior),
      filtered(data.rows(), model.modes.size()),
      points(data.rows(), data.values.cols()) {
  Filter filter(model);
  for (const Series& series : data.series) {
    filter.restart();
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      filter.predict(data.time[row], data.observations().row(row).subspan(model.states), {},
                     data.input_slopes.row(row));
      filter.update(data.observations().row(row));
      std::ranges::copy(filter.modes(), filtered.row(row).begin());
      std::ranges::copy(filter.point(), points.row(row).begin());
    }
  }
}

Past past_of(const Scene& scene, std::size_t frame, std::size_t object) {
  const std::size_t start = scene.rows(frame, object) - 1;
  const std::size_t earlier = start > scene.data.series[object].begin ? start - 1 : start;
  return {scene.points.row(start), scene.points.row(earlier), scene.filtered.row(start)};
}

void pair_features(std::span<const double> spread, const Past& sender, const Past& receiver, std::span<double> out) {
  auto next = out.begin();
  for (std::size_t m = 0; m < spread.size(); ++m) {
    const double offset = sender.point[m] - receiver.point[m];
    *next++ = receiver.point[m];
    *next++ = offset;
    *next++ = offset - (sender.earlier[m] - receiver.earlier[m]);
  }
  const auto add_distances = [&](std::span<const double> a, std::span<const double> b) {
    constexpr double kNearest = 1e-4;  // A squared share of the spread, which keeps the logarithm finite.
    double plain = 0;
    double scaled = 0;
    for (std::size_t m = 0; m < spread.size(); ++m) {
      const double square = (a[m] - b[m]) * (a[m] - b[m]) + kNearest * spread[m] * spread[m];
      plain += square;
      scaled += square / (spread[m] * spread[m]);
    }
    *next++ = std::log(plain);
    *next++ = std::log(scaled);
  };
  add_distances(sender.point, receiver.point);
  add_distances(sender.earlier, receiver.earlier);
  std::ranges::copy(receiver.modes, std::ranges::copy(sender.modes, next).out);
}

void step_features(const Scene& scene, std::size_t row, std::span<double> out) {
  auto next = out.begin();
  for (std::size_t m = 0; m < scene.data.states.size(); ++m) {
    *next++ = scene.points(row, m);
    *next++ = scene.points(row, m) - scene.points(row - 1, m);
  }
  std::ranges::copy(scene.smoothed.row(row), std::ranges::copy(scene.smoothed.row(row - 1), next).out);
}

}  // namespace amore::interacting

namespace amore {

void require_shared_steps(const Dataset& data) {
  const auto shares_a_step = [&](std::span<const Series> objects) {
    const Array2<std::size_t> rows = interacting::line_up(data, objects);
    for (std::size_t frame = 0; frame < rows.rows(); ++frame) {
      std::size_t moving = 0;
      for (std::size_t n = 0; n < objects.size(); ++n) {
        moving += rows(frame, n) != interacting::kAbsent && rows(frame, n) > objects[n].begin ? 1 : 0;
      }
      if (moving > 1) return true;
    }
    return false;
  };
  if (data.comm->any(std::ranges::any_of(interacting::by_scene(data.series), shares_a_step))) return;
  throw InputError(
      "amore-mio needs objects that were recorded together, and no two objects of a series have rows at the same "
      "times. Name the column that tells the objects apart in data.object, or set model.type to \"amore\"");
}

std::vector<Series> canonical_order(const Dataset& data) {
  // Only first rows are read, so the order gives a forecast nothing away.
  const auto comes_before = [&](const Series& a, const Series& b) {
    if (a.scene != b.scene) return a.scene < b.scene;
    if (a.length == 0 || b.length == 0) return a.length < b.length;
    if (data.time[a.begin] != data.time[b.begin]) return data.time[a.begin] < data.time[b.begin];
    return std::ranges::lexicographical_compare(data.values.row(a.begin), data.values.row(b.begin),
                                                [](double x, double y) { return std::strong_order(x, y) < 0; });
  };
  std::vector<Series> order = data.series;
  std::ranges::stable_sort(order, comes_before);
  return order;
}

}  // namespace amore
