#pragma once

#include <cstddef>
#include <vector>

#include "core/dataset.hpp"
#include "core/random.hpp"

namespace amore {

/// Consecutive rows of one series, which training treats as a sequence of their own.
struct TrainWindow {
  std::size_t begin = 0;
  std::size_t length = 0;
  bool opens_series = false;

  /// Whether the step into the window's row `t` can be scored.
  bool has_step(const Dataset& data, std::size_t t) const {
    return (t > 0 || !opens_series) && data.has_step(begin + t);
  }
};

struct TrainWindows {
  std::vector<TrainWindow> training;  ///< In random order; empty if the data has no step.
  std::vector<TrainWindow> check;
  bool held_out = false;   ///< Otherwise the check windows are some of the training windows.
  std::size_t length = 0;  ///< Of the longest, to which the others are padded.
};

struct WindowSettings {
  std::size_t longest = 0;
  std::size_t most_rows = 0;  ///< Padding included. Of more than this, a random sample is taken.
  bool hold_out = false;      ///< If there are enough windows to spare some.
};

/// Cuts each series into equal pieces, and leaves out those with no step.
TrainWindows cut_windows(const Dataset& data, const WindowSettings& settings, Random& random);

/// Moves the cuts of each series by an amount of its own. Series that share a calendar would otherwise all have the
/// same visit cut in two, and its duration would never be seen.
TrainWindows stagger_cuts(TrainWindows windows, const Dataset& data);

/// The rows in these windows.
std::size_t count_rows(std::span<const TrainWindow> windows);

}  // namespace amore
