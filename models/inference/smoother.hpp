#pragma once

#include <span>

#include "core/dataset.hpp"
#include "models/inference/device.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Puts the iterated Kalman smoother's estimate, given each row's mode, into the values of prepared data, wherever
/// they are not the state as it was recorded.
void estimate_states(const Model& model, std::span<const int> modes, Dataset& data, ops::Device* device = nullptr);

}  // namespace amore
