#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "autodiff/tensor.hpp"
#include "core/dataset.hpp"
#include "core/random.hpp"

namespace amore {

/// Runs of rows that training treats as sequences of their own. A window's first row only starts its first step.
struct TrainWindows {
  std::span<const Series> training() const { return std::span(runs).first(runs.size() - (held_out ? checked : 0)); }
  std::span<const Series> check() const { return std::span(runs).last(checked); }

  /// [window, row, width] on the device: what `fill(row, cells)` writes from row `first` on, and else 0.
  template <class Fill>
  autodiff::Constant table(autodiff::Device& device, std::size_t width, Fill fill, std::size_t first = 1) const {
    Array2<float> cells(runs.size() * length, width);
    for (std::size_t w = 0; w < runs.size(); ++w) {
      for (std::size_t t = first; t < runs[w].length; ++t) fill(runs[w].begin + t, cells.row(w * length + t));
    }
    return {
        device, {std::ssize(runs), static_cast<std::int64_t>(length), static_cast<std::int64_t>(width)}, cells.flat()};
  }

  std::vector<Series> runs;  ///< In random order.
  std::size_t checked = 0;   ///< The last so many give the check loss.
  bool held_out = false;     ///< Whether those are kept out of training.
  std::size_t length = 0;    ///< Of the longest, to which the others are padded.
};

struct WindowSettings {
  std::size_t steps = 0;      ///< The most in a window.
  std::size_t most_rows = 0;  ///< Padding included. Of more than this, a random sample is taken.
  bool hold_out = false;      ///< If there are enough windows to spare some.
  /// Whether each series' first cut falls at random. Series that share a calendar would otherwise all have the same
  /// visit cut in two, and its duration would never be seen.
  bool stagger = false;
};

TrainWindows cut_windows(std::span<const Series> series, const WindowSettings& settings, Random& random);

}  // namespace amore
