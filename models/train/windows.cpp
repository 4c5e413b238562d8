#include "models/train/windows.hpp"

#include <algorithm>
#include <utility>

namespace amore {
namespace {

/// With fewer windows, a held-out score is too noisy to stop on and every switch is needed: the priors alone keep the
/// law modest.
constexpr std::size_t kFewestToHoldOut = 24;
constexpr std::size_t kWindowsPerHeldOut = 6;
constexpr std::size_t kMostChecked = 48;

bool any_step(const Dataset& data, const TrainWindow& window) {
  for (std::size_t t = 0; t < window.length; ++t) {
    if (window.has_step(data, t)) return true;
  }
  return false;
}

/// The length that holds nine rows in ten, so that one long series does not make the others mostly padding.
std::size_t usual_length(const Dataset& data) {
  std::vector<std::size_t> lengths;
  lengths.reserve(data.series.size());
  for (const Series& series : data.series) lengths.push_back(series.length);
  std::ranges::sort(lengths);
  std::size_t rows = 0;
  for (const std::size_t length : lengths) {
    rows += length;
    if (10 * rows >= 9 * data.rows()) return length;
  }
  return 0;
}

}  // namespace

TrainWindows cut_windows(const Dataset& data, const WindowSettings& settings, Random& random) {
  const std::size_t longest = std::max<std::size_t>(2, std::min(settings.longest, usual_length(data)));
  TrainWindows windows;
  std::vector<TrainWindow>& all = windows.training;
  for (const Series& series : data.series) {
    const std::size_t pieces = (series.length + longest - 1) / longest;
    for (std::size_t piece = 0; piece < pieces; ++piece) {
      const std::size_t begin = series.length * piece / pieces;
      const TrainWindow window{series.begin + begin, series.length * (piece + 1) / pieces - begin, piece == 0};
      if (!any_step(data, window)) continue;
      all.push_back(window);
      windows.length = std::max(windows.length, window.length);
    }
  }
  for (std::size_t i = all.size(); i > 1; --i) std::swap(all[i - 1], all[random.below(i)]);
  all.resize(std::min(all.size(), std::max<std::size_t>(1, settings.most_rows / longest)));

  windows.held_out = settings.hold_out && all.size() >= kFewestToHoldOut;
  const std::size_t checked = std::min(kMostChecked, all.size() / (windows.held_out ? kWindowsPerHeldOut : 1));
  windows.check.assign(all.end() - static_cast<std::ptrdiff_t>(checked), all.end());
  if (windows.held_out) all.resize(all.size() - checked);
  return windows;
}

TrainWindows stagger_cuts(TrainWindows windows, const Dataset& data) {
  const std::size_t reach = windows.length / 4;  // A series that has a cut has no piece as short.
  for (std::vector<TrainWindow>* list : {&windows.training, &windows.check}) {
    for (TrainWindow& window : *list) {
      const auto series = std::ranges::upper_bound(data.series, window.begin, {}, &Series::end);
      const std::size_t shift = Random(static_cast<std::uint64_t>(series - data.series.begin())).below(2 * reach + 1);
      const auto moved = [&](std::size_t cut) {
        return cut == series->begin || cut == series->end() ? cut : cut + shift - reach;
      };
      const std::size_t end = moved(window.begin + window.length);
      window.begin = moved(window.begin);
      window.length = end - window.begin;
      windows.length = std::max(windows.length, window.length);
    }
  }
  return windows;
}

std::size_t count_rows(std::span<const TrainWindow> windows) {
  std::size_t rows = 0;
  for (const TrainWindow& window : windows) rows += window.length;
  return rows;
}

}  // namespace amore
