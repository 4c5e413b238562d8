#pragma once

#include "core/dataset.hpp"
#include "models/inference/segment.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Where a switch that has no guard comes at the same time in every series, gives the explained model the time as a
/// variable, and a guard on it. Otherwise the model comes back as it was. `data` is prepared for the model as given.
Model explain_by_clock(Model model, const Dataset& data, const Segmentation& segmentation);

}  // namespace amore
