#pragma once

#include <span>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Fits coefficients, guards and resets together, by the error of free runs through the events, and gives them one
/// joint covariance. It moves the parameters that the automaton's covariances list, starting from each row's mode in
/// `modes`. The model comes back as it was unless its data is noisy, and its runs then stay within that noise.
Model polish(Model model, const Dataset& data, std::span<const int> modes);

}  // namespace amore
