// The fused kernels for arrays in host memory, on the device that the job asks for. A null device is the CPU. Several
// threads may call them: on a GPU they take turns.
#pragma once

#include <cstddef>

#include "amore/kernels.h"

namespace amore {
namespace ops {
class Device;
}

/// How much to give a kernel at a time: on the host what bounds its memory, and on a GPU what fits in half of that
/// which is free. The second reads only the chain's sizes.
std::size_t rows_in_one_call(const ops::Device* device, std::size_t row_bytes);
std::size_t series_in_one_call(const ops::Device* device, amore_chain chain);

/// For a float32 chain. Writes the log-likelihood and the posterior.
void run_forward_backward(ops::Device* device, amore_chain chain, const amore_smoothed& out);

void run_innovations(ops::Device* device, amore_innovation_call call, amore_innovations_out out);

}  // namespace amore
