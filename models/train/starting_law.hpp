#pragma once

#include "core/dataset.hpp"
#include "models/model/switching.hpp"
#include "models/train/plan.hpp"
#include "models/train/train.hpp"
#include "models/train/units.hpp"

namespace amore {

/// The switching law that training sets out from, with no network yet.
struct StartingLaw {
  Switching switching;
  double switch_rate = 0;  ///< Changes of mode per row.
};

/// Counts the durations and changes in the search's modes, and chooses the range of counts if the plan leaves it open.
StartingLaw starting_law(const TrainStart& start, const Dataset& data, const TrainPlan& plan);

/// Sets each mode's Gaussian for a series' first observation, from the series whose first step is in that mode.
void fit_first_observation(Model& model, std::span<const int> modes, const Dataset& data, const TrainUnits& units);

}  // namespace amore
