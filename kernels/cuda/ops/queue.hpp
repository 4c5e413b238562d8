#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <stdexcept>
#include <string>

#include "kernels/cuda/ops/blas.hpp"
#include "kernels/ops/operations.hpp"

namespace amore::ops::gpu {

inline void check(cudaError_t error) {
  if (error != cudaSuccess) throw std::runtime_error(std::string("CUDA: ") + cudaGetErrorString(error));
}

/// Where operations run. The scratch memory never moves, because recorded graphs point into it.
struct Queue {
  cudaStream_t stream;
  void* scratch;
  std::size_t scratch_bytes;
  const Blas* blas;  ///< Null where cuBLAS is not installed.
};

void enqueue(const Queue& queue, const Operation& operation);

}  // namespace amore::ops::gpu
