// How far a candidate's equations stray when they run by themselves for about one motion.
#pragma once

#include <cstddef>
#include <vector>

#include "models/search/candidate.hpp"

namespace amore {

/// Root mean squares over a run, as shares of the column's spread.
struct Drift {
  std::vector<double> typical;  ///< [column]: the median over the runs, which a reset or a spike does not move.
  double worst = 0;             ///< Of any run and column.
  bool at_the_noise = true;     ///< Whether in each column the typical one is about the sensor's.
};

/// In steps: a few times what the `recorded` states take to move by their spread.
std::size_t motion_horizon(const Dataset& data, std::size_t recorded);

/// Each run lies within one stay in a mode, and has no process noise.
Drift drift_of(const Candidate& candidate, std::size_t horizon);

/// [column] of prepared data: the standard deviation of each of the `recorded` states.
std::vector<double> spreads_of(const Dataset& data, std::size_t recorded);

/// [column]: the root mean square of `errors` [place, state], from a `share` of the way through each run. The first
/// run starts at `place`.
std::vector<double> root_mean_squares(const Matrix& errors, std::span<const Series> runs, std::size_t columns,
                                      double share, std::size_t place = 0);

}  // namespace amore
