// Where a noisy sensor is read thousands of times in one motion, no window of a fixed number of rows sees the motion.
// The search then works on the means of blocks of rows, and later stages count such a block as one row.
#pragma once

#include <optional>

#include "models/search/candidate.hpp"

namespace amore {

struct Decimated {
  Dataset data;  ///< A recording, with a row for each block.
  std::size_t stride = 1;

  /// A model of the blocks, as one of rows with this time step.
  Model for_rows(Model model, double time_step) const;
  /// Gives the scales of the rows the lengths that suit the blocks.
  void stretch(const DataScales& of_blocks, DataScales& of_rows) const;
};

/// Blocks just long enough for the weak form to see the motion, or nothing if it does in the rows.
std::optional<Decimated> decimated(const Frame& frame, const Model& model);

}  // namespace amore
