#pragma once

#include <cstddef>
#include <functional>

#include "models/train/plan.hpp"
#include "models/train/train.hpp"
#include "models/train/units.hpp"

namespace amore {

/// One run of Adam from a start, under a plan.
using TrainRound = std::function<Trained(const TrainStart&, const TrainPlan&)>;

/// Trains from random coefficients, in rounds that share the plan's steps. Each round takes its basis and its units
/// from the modes and the noise that the last one left. Modes that the data does not need are left out of the result,
/// except for the first `needed`.
Trained train_in_rounds(const TrainStart& start, const Dataset& data, const TrainPlan& plan, std::size_t needed,
                        const TrainRound& run);

}  // namespace amore
