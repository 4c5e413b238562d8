#include "bench/gpu_clock.hpp"

#include <cuda_runtime_api.h>

#include <memory>
#include <stdexcept>

namespace amore::bench {
namespace {

void expect_success(cudaError_t error) {
  if (error != cudaSuccess) throw std::runtime_error(cudaGetErrorString(error));
}

std::unique_ptr<CUevent_st, cudaError_t (*)(cudaEvent_t)> new_event() {
  cudaEvent_t event = nullptr;
  expect_success(cudaEventCreate(&event));
  return {event, cudaEventDestroy};
}

}  // namespace

double gpu_seconds(void* stream, const std::function<void()>& call) {
  const auto start = new_event(), stop = new_event();
  expect_success(cudaEventRecord(start.get(), static_cast<cudaStream_t>(stream)));
  call();
  expect_success(cudaEventRecord(stop.get(), static_cast<cudaStream_t>(stream)));
  expect_success(cudaEventSynchronize(stop.get()));
  float milliseconds = 0;
  expect_success(cudaEventElapsedTime(&milliseconds, start.get(), stop.get()));
  return milliseconds / 1e3;
}

}  // namespace amore::bench
