#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"

namespace amore {

/// The scales of a data set, taken before any model. Every threshold of a fit is relative to these, so that the
/// data's units do not matter.
struct DataScales {
  /// An error below this share of a step's motion is that of the best solvers, and counts as none.
  static constexpr double kExact = 1e-9;

  /// Throws InputError if the data holds no step. Its values must hold guesses of the latent states, whose `parent`
  /// [state] is as in Prior.
  DataScales(const Dataset& whole, std::span<const std::size_t> parent);

  /// Whether an error of this size in a step is large enough, beside the state's motion, to matter.
  bool visible(std::size_t state, double error) const { return error > 0.02 * motion[state]; }

  std::size_t recorded = 0;
  std::vector<std::size_t> column;  ///< [state]: the recorded state in whose column it shows,
  std::vector<std::size_t> depth;   ///< [state]: after so many integrations.
  bool sparse = false;              ///< Whether some column is logged at a lower rate than the rows.
  /// The rows that count as one where the motion is oversampled. Lengths of windows and samples grow by this factor.
  std::size_t stride = 1;
  double time_step = 1;                 ///< The median.
  double long_step = 1;                 ///< What one step in a hundred exceeds.
  std::vector<double> motion;           ///< [state]: the typical size of a step, positive.
  std::vector<double> rounding;         ///< [state]: the least standard deviation that a step is ever given.
  std::vector<double> levels;           ///< [state]: how many of its sensor's steps it spans; infinite if none shows.
  std::vector<bool> constant;           ///< [state]: whether its typical step is none at all.
  std::vector<double> typical_noise;    ///< [state]: as in Model.
  std::vector<double> typical_reading;  ///< [state]: as Model::typical_reading.
  /// The steps that one row of the weak form spans: enough for measurement noise to average out beside the motion.
  std::size_t window = 1;
  /// The steps on either side of a switch that are kept out of the equations, since it may lie in any of them.
  std::size_t margin = 1;
  /// In rows. A shorter visit to a mode cannot be told from a burst of noise.
  std::size_t shortest_visit = 1;
};

/// Runs of rows whose steps are all whole and touch no spike.
std::vector<Series> unbroken_runs(const Dataset& data, const DataScales& scales);

/// Runs within `mode`, at least `margin` steps from any other, that touch no spike. They may have empty cells.
std::vector<Series> runs_in_mode(const Dataset& data, const DataScales& scales, std::span<const int> modes, int mode,
                                 std::size_t margin);

}  // namespace amore
