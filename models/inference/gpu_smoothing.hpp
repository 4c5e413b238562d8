#pragma once

#include "amore/kernels.h"
#include "kernels/ops/device.hpp"

namespace amore {

/// Forward-backward on a device, for a float32 chain in host memory. Writes the log-likelihood and the posterior.
/// Several threads may call it: they take turns.
void smooth_on_gpu(ops::Device& device, amore_chain chain, const amore_smoothed& out);

}  // namespace amore
