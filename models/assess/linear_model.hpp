// The baseline that a model's free run is set beside: a linear difference equation (ARX) by least squares.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/assess/residuals.hpp"

namespace amore {

/// Fits each recorded state of the sample to the last `order` rows of them all and of the inputs,
/// on the rows that are not `held_out` [row]. Then it goes through each of the `runs` from the `order` rows up to its
/// first. The result is [row, recorded state], and NaN outside the runs or if the rows are too few to fit.
Matrix arx_runs(const Residuals& sample, std::size_t order, const std::vector<bool>& held_out,
                std::span<const Series> runs);

}  // namespace amore
