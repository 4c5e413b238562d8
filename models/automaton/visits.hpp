// The segmented data as visits: stays in one mode, each ended by a switch, a jump of the state or the series' end.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "models/automaton/trajectory.hpp"
#include "models/inference/segment.hpp"

namespace amore {

struct Visit {
  Series series;
  std::size_t mode = 0;
  std::optional<std::size_t> next;  ///< The mode after it, which is the same after a jump; empty if that was not seen.
  std::size_t first = 0;            ///< The first row that is surely in the visit.
  std::size_t before = 0;           ///< The last such row.
  std::size_t after = 0;            ///< The first row that is surely past the event.
  std::size_t next_rows = 0;        ///< How many rows after that one are in the next visit.
  double tolerance = 1;             ///< By how many rows the segmentation may have misplaced the event.

  /// How many earlier or later rows to average a point with.
  std::size_t memory(const Model& model) const;
};

std::vector<Visit> find_visits(Trajectory& trajectory, const Segmentation& segmentation);

/// When a guard is tested.
enum class Timing { instant, at_sample, before_sample };

/// The event that ends a visit, placed between the samples.
struct Exit {
  /// Puts it on a sample. The guard then came to hold at some time in the step before.
  void keep_to(double row, Timing how);

  TimedPoint start;   ///< At Visit::before.
  TimedPoint finish;  ///< At Visit::after.
  /// Positions: the best estimate, and a range that surely holds the event.
  double position = 0;
  double earliest = 0;
  double latest = 0;
  Timing timing = Timing::instant;
  std::vector<bool> jumps;  ///< [state]: whether it is discontinuous at the events that end like this one.
};

/// Places the events of visits with the same mode and the same next mode where the flow out of each meets the flow into
/// the next, in the states that do not jump.
std::vector<Exit> locate_exits(Trajectory& trajectory, std::span<const Visit> visits);

/// The last row of a visit's end that still shows the flow out of it.
std::size_t last_row_before(Trajectory& trajectory, const Visit& visit, const Exit& exit);

}  // namespace amore
