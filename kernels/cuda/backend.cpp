#include "kernels/cuda/backend.hpp"

#include <cuda_runtime_api.h>

namespace amore::kernels {
namespace {

/// The runtime is linked statically and looks for the driver at its first call, so until here it has cost nothing.
bool has_usable_device() {
  constexpr int kOldestCapability = 75;
  int device = 0;
  int major = 0;
  int minor = 0;
  return cudaGetDevice(&device) == cudaSuccess &&
         cudaDeviceGetAttribute(&major, cudaDevAttrComputeCapabilityMajor, device) == cudaSuccess &&
         cudaDeviceGetAttribute(&minor, cudaDevAttrComputeCapabilityMinor, device) == cudaSuccess &&
         10 * major + minor >= kOldestCapability;
}

}  // namespace

FoundBackend cuda_backend() {
  static constexpr Cuda kCuda;
  if (!has_usable_device()) return {.status = AMORE_NO_DEVICE};
  return {.backend = &kCuda};
}

}  // namespace amore::kernels
