#include "models/interacting/scene_windows.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "core/parallel.hpp"
#include "models/interacting/interacting.hpp"
#include "models/interacting/scene.hpp"
#include "models/train/windows.hpp"

namespace amore::interacting {
namespace {

constexpr std::size_t kMostPairCells = std::size_t{1} << 24;
constexpr std::size_t kMostCheckedPairs = std::size_t{1} << 16;
/// A window is long enough to show durations, unless many objects make it costly.
constexpr std::size_t kMostFrames = 50;
constexpr std::size_t kFewestFrames = 12;
constexpr std::size_t kPairsPerWindow = 8192;
/// A mode so much worse than the best is as good as impossible, and a float still sums such scores well.
constexpr float kWorstEmission = -1e3F;

/// [state]: the standard deviation of the known values, or 1 if they are all the same.
std::vector<double> spread_of(const Dataset& data, std::span<const Series> order) {
  const std::vector<std::size_t> rows = rows_of(order);
  std::vector<double> spread;
  for (std::size_t m = 0; m < data.states.size(); ++m) {
    Moments moments;
    for (const std::size_t row : rows) moments.add(data.values(row, m));
    spread.push_back(moments.spread());
  }
  return spread;
}

HostArray filled(const autodiff::Shape& shape, float value) {
  return {shape, Array2<float>(shape.size() / shape[-1], shape[-1], value)};
}

SceneArrays<HostArray> padding(const Model& model, std::int64_t windows, std::int64_t objects, std::int64_t frames) {
  constexpr float kEmpty = std::numeric_limits<float>::quiet_NaN();
  const std::int64_t modes = std::ssize(model.modes);
  const auto step = static_cast<std::int64_t>(step_width(model.states, modes));
  const auto pair = static_cast<std::int64_t>(pair_width(model.states, modes));
  return {.emission = filled({windows, objects, frames, modes}, 0),
          .point = filled({windows, objects, frames, std::ssize(model.library.variables())}, kEmpty),
          .step = filled({windows, objects, frames, step}, kEmpty),
          .pair = filled({windows, objects, objects - 1, frames, pair}, kEmpty),
          .real = filled({windows, objects, objects - 1, frames, 1}, 0),
          .guess = filled({windows, objects, objects - 1, frames, 1}, 0)};
}

/// The log-odds of one edge into the step that ends at `row`, if a switch there is mostly some sender's doing.
float guessed_log_odds(const Scene& scene, std::size_t row) {
  constexpr double kShareOfSenders = 0.7;
  constexpr double kLeastShare = 1e-3;
  const auto before = scene.smoothed.row(row - 1);
  const double unchanged = std::inner_product(before.begin(), before.end(), scene.smoothed.row(row).begin(), 0.0);
  const double p =
      std::max(kShareOfSenders * (1 - unchanged), kLeastShare) / static_cast<double>(scene.rows.cols() - 1);
  return static_cast<float>(std::log(p / (1 - p)));
}

/// Where some frames of a scene go.
struct Placing {
  SceneArrays<HostArray>* arrays;
  std::size_t window;
  std::size_t first_frame;
  std::size_t frames;
};

void place(const Scene& scene, std::span<const double> spread, const Placing& placing) {
  SceneArrays<HostArray>& arrays = *placing.arrays;
  const auto objects = static_cast<std::size_t>(arrays.emission.shape[1]);
  const auto frames = static_cast<std::size_t>(arrays.emission.shape[2]);
  std::vector<double> step(arrays.step.rows.cols());
  std::vector<double> pair(arrays.pair.rows.cols());
  for (std::size_t n = 0; n < scene.rows.cols(); ++n) {
    const std::size_t chain = placing.window * objects + n;
    for (std::size_t t = 0; t < placing.frames; ++t) {
      const std::size_t frame = placing.first_frame + t;
      if (!scene.moves(frame, n)) continue;
      const auto scores = scene.emission.row(scene.rows(frame, n));
      const float best = std::ranges::max(scores);
      std::ranges::transform(scores, arrays.emission.rows.row(chain * frames + t).begin(),
                             [&](float score) { return score == best ? 0 : std::max(kWorstEmission, score - best); });
      const Past receiver = past_of(scene, frame, n);
      step_features(scene, scene.rows(frame, n), step);
      std::ranges::copy(receiver.point, arrays.point.rows.row(chain * frames + t).begin());
      std::ranges::copy(step, arrays.step.rows.row(chain * frames + t).begin());

      for (std::size_t m = 0; t > 0 && m < scene.rows.cols(); ++m) {
        if (m == n || !scene.moves(frame, m)) continue;
        const std::size_t at = (chain * (objects - 1) + (m < n ? m : m - 1)) * frames + t;
        pair_features(spread, past_of(scene, frame, m), receiver, pair);
        std::ranges::copy(pair, arrays.pair.rows.row(at).begin());
        arrays.real.rows(at, 0) = 1;
        arrays.guess.rows(at, 0) = guessed_log_odds(scene, scene.rows(frame, n));
      }
    }
  }
}

}  // namespace

SceneWindows cut_scenes(const Model& model, const Dataset& data, const SceneWindowSettings& settings, Random& random) {
  const std::vector<Series> order = canonical_order(data);
  const auto scenes = by_scene(order);
  const std::size_t objects = std::ranges::max(scenes, {}, &std::span<const Series>::size).size();
  const std::size_t pairs = objects * (objects - 1);
  const std::size_t longest =
      settings.frames > 0 ? settings.frames : std::clamp(kPairsPerWindow / pairs, kFewestFrames, kMostFrames);
  const std::size_t most_frames = kMostPairCells / (pairs * pair_width(model.states, model.modes.size()));

  std::vector<Series> frames;  // Of each scene, which is their `scene`.
  for (const auto scene : scenes) frames.push_back({0, line_up(data, scene).rows(), frames.size()});
  const TrainWindows cuts = cut_windows(frames, {longest, most_frames, settings.hold_out}, random);
  const auto check =
      cuts.check().first(std::clamp<std::size_t>(kMostCheckedPairs / (pairs * cuts.length), 1, cuts.checked));
  SceneWindows windows{.training = padding(model, std::ssize(cuts.training()), objects, cuts.length),
                       .check = padding(model, std::ssize(check), objects, cuts.length),
                       .held_out = cuts.held_out,
                       .spread = spread_of(data, order)};

  std::vector<std::vector<Placing>> placings(scenes.size());
  const auto assign = [&](std::span<const Series> list, SceneArrays<HostArray>& arrays) {
    for (std::size_t w = 0; w < list.size(); ++w)
      placings[list[w].scene].push_back({&arrays, w, list[w].begin, list[w].length});
  };
  assign(cuts.training(), windows.training);
  assign(check, windows.check);
  parallel_for(scenes.size(), [&](std::size_t s) {
    if (placings[s].empty()) return;
    const Scene scene(model, data, scenes[s]);
    for (const Placing& placing : placings[s]) place(scene, windows.spread, placing);
  });
  return windows;
}

}  // namespace amore::interacting
