#pragma once

#include <cuda_runtime_api.h>

#include <stdexcept>
#include <string_view>

inline void require_success(cudaError_t error) {
  if (error != cudaSuccess) throw std::runtime_error(cudaGetErrorString(error));
}

inline bool is_interpreted() {
  cudaDeviceProp properties{};
  require_success(cudaGetDeviceProperties(&properties, 0));
  return std::string_view(properties.name) == "PTX interpreter";
}
