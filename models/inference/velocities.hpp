#pragma once

#include "core/dataset.hpp"

namespace amore {

/// For second-order systems seen through positions alone: adds a state `x_dot` for each state `x`, after the states
/// and before the inputs. It holds central differences, which only start the estimate of the true velocity.
Dataset with_velocities(Dataset data);

}  // namespace amore
