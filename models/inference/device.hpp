// The fused kernels for arrays in host memory, on the device that the job asks for. A null device is the CPU. Several
// threads may call them: on a GPU they take turns.
#pragma once

#include "amore/kernels.h"

namespace amore {
namespace ops {
class Device;
}

/// For a float32 chain. Writes the log-likelihood and the posterior.
void run_forward_backward(ops::Device* device, amore_chain chain, const amore_smoothed& out);

void run_innovations(ops::Device* device, amore_innovation_call call, amore_innovations_out out);

}  // namespace amore
