#pragma once

#include <vector>

#include "models/estimate/mode_filter.hpp"

namespace amore {

/// [column]: the variance of one step's residual, from a quantile that outliers do not move.
std::vector<double> step_variance(ModeFilter& filter, const DataScales& scales);

/// Splits that `variance` into measurement and process noise, state by state, by the Kalman filter's likelihood.
/// The search starts from the split in `previous`, unless that is empty. A latent state's measurement variance is 1.
Noise estimate_noise(ModeFilter& filter, const DataScales& scales, const std::vector<double>& variance,
                     const Noise& previous);

}  // namespace amore
