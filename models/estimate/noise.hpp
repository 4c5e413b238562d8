#pragma once

#include <span>
#include <vector>

#include "models/estimate/data_scales.hpp"
#include "models/estimate/linear_steps.hpp"

namespace amore {

/// [state]: the variance of one step's residual, from a quantile that outliers do not move.
std::vector<double> step_variance(std::span<const LinearSteps> steps, const DataScales& scales);

/// Splits that variance into measurement and process noise, state by state, by the Kalman filter's likelihood.
/// The search starts from the split in `previous`, unless that is empty.
Noise estimate_noise(std::span<const LinearSteps> steps, const DataScales& scales, const Noise& previous);

}  // namespace amore
