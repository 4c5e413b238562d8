#include "models/interacting/features.hpp"

#include <algorithm>
#include <cmath>

namespace amore::interacting {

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
