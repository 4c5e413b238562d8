#include "kernels/ops/device.hpp"

#include "amore/kernels.hpp"

namespace amore::ops {

bool has_cuda_driver() { return false; }

std::unique_ptr<Device> open_cuda_device(int /*gpu*/) { throw kernels::Error(AMORE_BUILT_WITHOUT_CUDA); }

}  // namespace amore::ops
