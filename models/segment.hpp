#pragma once

#include <vector>

#include "core/dataset.hpp"
#include "models/model.hpp"

namespace amore {

/// Each row's mode, given its whole series. A row's mode is the one that drove the step ending at that row.
struct Segmentation {
  std::vector<int> modes;   ///< [row]
  Array2<float> posterior;  ///< [row, mode]
  double log_likelihood = 0;
};

/// [row, mode]: how well each mode explains the step ending at each row. For a noisy model this draws on later rows
/// too; Tracker is the causal counterpart.
Array2<float> log_emissions(const Model& model, const Dataset& data);

/// Smooths each series by itself.
Segmentation segment(const Model& model, const Dataset& data);

}  // namespace amore
