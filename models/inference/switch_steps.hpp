#pragma once

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Gives each step that holds a switch to the mode that drove the greater part of it, by finding where the flow out of
/// its first row meets the flow into its last. The nearer mode over the whole step is a poor guide: one mode's
/// equations may happen to mimic the other's beyond their own ground. `log_emission` is [row, mode].
void weigh_switch_steps(const Model& model, const Dataset& data, Array2<float>& log_emission);

}  // namespace amore
