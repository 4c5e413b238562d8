#include "models/train/windows.hpp"

#include <algorithm>
#include <utility>

#include "core/sample.hpp"

namespace amore {
namespace {

/// With fewer windows, a held-out score is too noisy to stop on and every switch is needed: the priors alone keep the
/// law modest.
constexpr std::size_t kFewestToHoldOut = 24;
constexpr std::size_t kWindowsPerHeldOut = 6;
constexpr std::size_t kMostChecked = 48;

/// The length that holds nine steps in ten, so that one long series does not make the others mostly padding.
std::size_t usual_steps(std::vector<Series> series) {
  std::ranges::sort(series, {}, &Series::length);
  std::size_t longest = series.size() - 1;
  for (std::size_t spare = count_steps(series) / 10; longest > 0 && series[longest].length - 1 <= spare; --longest) {
    spare -= series[longest].length - 1;
  }
  return series[longest].length - 1;
}

}  // namespace

TrainWindows cut_windows(std::span<const Series> series, const WindowSettings& settings, Random& random) {
  std::vector<Series> runs(series.begin(), series.end());
  const std::size_t steps = std::max<std::size_t>(1, std::min(settings.steps, usual_steps(runs)));
  for (std::size_t s = 0; settings.stagger && s < series.size(); ++s) {
    if (series[s].length - 1 <= steps) continue;
    const std::size_t head = steps - random.below((steps + 1) / 2);
    runs[s].length = head + 1;
    runs.push_back({series[s].begin + head, series[s].length - head, series[s].scene});
  }
  runs = cut_runs(runs, steps);
  for (std::size_t i = runs.size(); i > 1; --i) std::swap(runs[i - 1], runs[random.below(i)]);
  runs.resize(std::min(runs.size(), std::max<std::size_t>(1, settings.most_rows / steps)));

  const bool held_out = settings.hold_out && runs.size() >= kFewestToHoldOut;
  return {.runs = runs,
          .checked = std::min(kMostChecked, runs.size() / (held_out ? kWindowsPerHeldOut : 1)),
          .held_out = held_out,
          .length = std::ranges::max(runs, {}, &Series::length).length};
}

}  // namespace amore
