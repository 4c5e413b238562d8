#include "models/estimate/data_scales.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/error.hpp"
#include "core/parallel.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/inference/noise_level.hpp"
#include "models/inference/observations.hpp"

namespace amore {
namespace {

constexpr std::size_t kMeasuredSteps = 8192;
constexpr std::size_t kWidestWindow = 64;
constexpr double kRelativeRounding = 1e-13;

/// The median of a state over the five rows of `within` nearest to `row`: its value there, were it not for spikes.
double local_median(const Dataset& data, const Series& within, std::size_t row, std::size_t state) {
  std::array<double, 5> near{};
  const std::size_t width = std::min(near.size(), within.length);
  const std::size_t first = std::min(std::max(row, within.begin + width / 2) - width / 2, within.end() - width);
  std::size_t count = 0;
  for (std::size_t i = first; i < first + width; ++i) {
    if (std::isfinite(data.values(i, state))) near[count++] = data.values(i, state);
  }
  if (count < near.size()) return quantile(std::span(near).first(count), 0.5);
  // Without branches: neither the least nor the greatest of four can be the median of five.
  const auto [a, b, c, d, e] = near;
  const double low = std::max(std::min(a, b), std::min(c, d)), high = std::min(std::max(a, b), std::max(c, d));
  return std::clamp(e, std::min(low, high), std::max(low, high));
}

/// Whether a step starts or ends at a row far outside its neighbours. Such a row would carry a regression by itself.
inline bool touches_spike(const Dataset& data, const Series& series, std::size_t row, std::span<const double> motion) {
  constexpr double kSpike = 12;  // In typical steps.
  for (std::size_t m = 0; m < motion.size(); ++m) {
    if (std::abs(data.values(row, m) - data.values(row - 1, m)) < kSpike * motion[m]) continue;
    for (const std::size_t end : {row - 1, row}) {
      if (std::abs(data.values(end, m) - local_median(data, series, end, m)) > kSpike * motion[m]) return true;
    }
  }
  return false;
}

/// The root mean square, without the largest hundredth, which may be jumps.
double trimmed_size(std::vector<double> sizes) {
  const double bound = quantile(sizes, 0.99);
  double sum = 0;
  for (const double size : sizes) sum += size <= bound ? size * size : 0;
  return std::sqrt(sum / static_cast<double>(sizes.size()));
}

/// The mean size of the change over `lag` steps, per step, with that of the noise taken out.
double smooth_motion(const Dataset& data, std::span<const Series> runs, std::size_t state, std::size_t lag,
                     double noise) {
  std::vector<double> sizes;
  for (const Series& run : runs) {
    for (std::size_t row = run.begin + lag; row < run.end(); ++row) {
      sizes.push_back(std::abs(data.values(row, state) - data.values(row - lag, state)));
    }
  }
  if (sizes.empty()) return 0;
  const double size = trimmed_size(std::move(sizes));
  return std::sqrt(std::max(size * size - 2 * noise * noise, 0.0)) / static_cast<double>(lag);
}

/// The least window whose rate has at most a tenth as much noise as signal, in the typical state.
std::size_t weak_form_window(const Dataset& data, std::span<const Series> runs, std::span<const double> noises,
                             std::size_t recorded) {
  constexpr double kTolerated = 0.1;
  constexpr double kTaperNoise = 3.5;  // A sine taper over w steps turns noise s into a rate of 3.5 s / w^1.5.
  std::vector<double> windows;
  for (std::size_t m = 0; m < noises.size(); ++m) {
    const double noise = noises[m];
    if (noise < 0) continue;
    double motion = 0;
    for (const std::size_t lag : {1, 4, 16, 64}) {
      // Below three times the noise, a change is itself too uncertain to go by.
      const double seen = smooth_motion(data, runs, m, lag, noise);
      motion = seen > 0 ? seen : motion;
      if (seen * static_cast<double>(lag) > 3 * noise) break;
    }
    if (motion == 0 && m >= recorded && noise > 0) windows.push_back(kWidestWindow);  // A slope that is all noise.
    if (motion == 0) continue;
    const bool sharp = std::sqrt(2.0) * noise < kTolerated * motion;
    windows.push_back(sharp ? 1 : std::pow(kTaperNoise * noise / motion / kTolerated, 2.0 / 3));
  }
  return std::clamp<std::size_t>(std::lround(quantile(windows, 0.5)), 1, kWidestWindow);
}

/// Runs of the steps, each named by its last row, for which `keep(series, row)` holds.
template <class Keep>
std::vector<Series> runs_where(const Dataset& data, std::span<const Series> within, std::span<const double> motion,
                               Keep keep) {
  std::vector<Series> runs;
  for (const Series& series : within) {
    bool open = false;
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      const bool kept = keep(series, row) && !touches_spike(data, series, row, motion);
      if (kept && !open) runs.push_back({row - 1, 1, series.scene});
      if (kept) ++runs.back().length;
      open = kept;
    }
  }
  return runs;
}

}  // namespace

DataScales::DataScales(const Dataset& whole, std::span<const std::size_t> parent) {
  for (std::size_t m = 0; m < parent.size(); ++m) {
    column.push_back(parent[m] == m ? m : column[parent[m]]);
    depth.push_back(parent[m] == m ? 0 : depth[parent[m]] + 1);
    recorded += parent[m] == m ? 1 : 0;
    sparse = sparse || (parent[m] == m && is_sparse(whole, m));
  }
  // Until the motion is known, no row counts as a spike.
  const std::vector<Series> drawn = draw_runs(whole, cut_runs(unbroken_runs(whole, *this), 256), kMeasuredSteps, 0);
  const Dataset data = pool_runs(whole, drawn, 0).data;
  const std::vector<Series>& runs = data.series;
  if (runs.empty()) {
    throw InputError(
        "the data has no step to fit: that takes a value of each column at two different times of one series");
  }
  const auto gather = [&](auto size) {
    std::vector<double> sizes;
    for (const Series& run : runs) {
      for (std::size_t row = run.begin + 1; row < run.end(); ++row) sizes.push_back(std::abs(size(run, row)));
    }
    return sizes;
  };
  std::vector<double> steps =
      gather([&](const Series&, std::size_t row) { return data.time[row] - data.time[row - 1]; });
  time_step = quantile(steps, 0.5);
  long_step = quantile(steps, 0.99);
  Dataset raw = data;
  raw.values = data.observations();
  const std::size_t states = data.states.size();
  std::vector<double> stairs(states), last_digits(states);
  levels = rounding = motion = stairs;
  parallel_for(states, [&](std::size_t m) {
    const double size =
        trimmed_size(gather([&](const Series& run, std::size_t row) { return local_median(data, run, row, m); }));
    const double change = trimmed_size(gather([&](const Series& run, std::size_t row) {
      // The median of this step and two that no spike in it can touch.
      const auto step = [&](std::size_t at) {
        const std::size_t end = std::clamp(at, run.begin + 1, run.end() - 1);
        return std::abs(data.values(end, m) - data.values(end - 1, m));
      };
      const double before = step(std::max<std::size_t>(row, 2) - 2), after = step(row + 2);
      return std::clamp(step(row), std::min(before, after), std::max(before, after));
    }));
    const double digits = last_digits[m] = kRelativeRounding * (size > 0 ? size : 1);
    const Dataset samples = samples_of(raw, m);
    stairs[m] = resolution(samples, samples.series, 0);
    const auto [low, high] = std::ranges::minmax_element(samples.values.flat());
    levels[m] = stairs[m] > 0 ? (*high - *low) / stairs[m] : kInfinity;
    rounding[m] = std::max({digits, kExact * change, stairs[m] / std::sqrt(6.0)});
    motion[m] = std::max({change, 1e3 * digits, rounding[m]});
  });
  const std::vector<Series> calm = unbroken_runs(data, *this);
  std::vector<double> noises(states);
  typical_reading.resize(states);
  const auto is_judged = [&](std::size_t m) { return m < recorded && !sparse; };
  parallel_for(states, [&](std::size_t m) {
    // Higher differences are all noise, and no guide to the window.
    noises[m] = depth[m] > 1 ? -1 : std::max(white_noise(data, calm, m), stairs[m] / std::sqrt(12.0));
    const ProportionalNoise grows = is_judged(m) ? proportional_noise(data, calm, m) : ProportionalNoise();
    typical_reading[m] = visible(m, grows.deviation) ? grows.reading : 0;
  });
  for (std::size_t m = 0; m < states; ++m) {
    constant.push_back(motion[m] == 1e3 * last_digits[m]);
    const bool by_series = is_judged(m) && typical_reading[m] == 0 && visible(m, noise_of_noisier(data, m));
    typical_noise.push_back(by_series ? uneven_noise(whole, m) : 0);
  }
  window = weak_form_window(data, calm, noises, recorded);
  shortest_visit = 1 + window / 3;
  // A switch shows late in a state that is not recorded at every row.
  const std::size_t in_columns =
      recorded == parent.size() ? window : weak_form_window(data, calm, std::span(noises).first(recorded), recorded);
  margin = 1 + in_columns / 3 + (recorded < parent.size() || sparse ? 2 : 0);
}

std::vector<Series> unbroken_runs(const Dataset& data, const DataScales& scales) {
  return runs_where(data, data.series, scales.motion,
                    [&](const Series&, std::size_t row) { return data.has_step(row); });
}

std::vector<Series> runs_in_mode(const Dataset& data, const DataScales& scales, std::span<const int> modes, int mode,
                                 std::size_t margin) {
  std::size_t same = 0;  // The margin's rows before this one are known to be in the mode.
  return runs_where(data, data.series, scales.motion, [&](const Series& series, std::size_t row) {
    const auto has_inputs = [&](std::size_t at) {
      return std::ranges::all_of(data.values.row(at).last(data.inputs.size()),
                                 [](double u) { return std::isfinite(u); });
    };
    if (modes[row] != mode || data.time[row] == data.time[row - 1] || !has_inputs(row) || !has_inputs(row - 1))
      return false;
    const std::size_t first = std::max(row, series.begin + 1 + margin) - margin;
    const std::size_t end = std::min(row + margin + 1, series.end());
    for (same = std::max(same, first); same < end && modes[same] == mode;) ++same;
    return same >= end;
  });
}

}  // namespace amore
