#pragma once

#include <vector>

#include "core/dataset.hpp"
#include "models/inference/segment.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Each state's largest magnitude in this rank's rows.
std::vector<double> extent_of(const Dataset& data);

/// The last stage of a fit: finds a guard and a reset for each transition that the segmented data takes.
Model explain(Model model, const Dataset& data, const Segmentation& segmentation);

}  // namespace amore
