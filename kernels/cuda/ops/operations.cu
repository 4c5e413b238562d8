// The tape's operations on a GPU. One kernel runs any of them, a thread to an element, from its definition in
// kernels/ops/elements.hpp. The overloads of run() replace that where a thread would be left with a long sum.
#include <thrust/execution_policy.h>
#include <thrust/for_each.h>
#include <thrust/iterator/counting_iterator.h>

#include <cub/block/block_reduce.cuh>
#include <cub/device/device_reduce.cuh>

#include "amore/kernels.hpp"
#include "kernels/cuda/launch.cuh"
#include "kernels/cuda/ops/queue.hpp"
#include "kernels/ops/elements.hpp"

namespace amore::ops::gpu {
namespace {

using kernels::gpu::element_grid;
using kernels::gpu::element_index;

template <class Op>
void launch(const Queue& queue, const kernels::gpu::Grid& grid, void (*kernel)(Op), const Op& op) {
  const amore_status status = kernels::gpu::launch({.stream = queue.stream}, grid, kernel, op);
  if (status == AMORE_DEVICE_ERROR) check(cudaGetLastError());  // It knows the cause.
  kernels::check(status);
}

template <class Op>
__global__ void elements_kernel(const Op op) {
  const std::int64_t i = element_index();
  if (i < elements(op)) compute(op, i);
}

template <class Op>
void run_elements(const Queue& queue, const Op& op) {
  launch(queue, element_grid(elements(op)), elements_kernel<Op>, op);
}

template <class Op>
void run(const Queue& queue, const Op& op) {
  run_elements(queue, op);
}

/// A sum of up to so many terms is quicker in one thread than shared out.
constexpr std::int64_t kShortSum = 8;

__global__ void finish_layer_kernel(const Matmul op) {
  const std::int64_t i = element_index();
  if (i >= elements(op)) return;
  const float sum = op.out[i] + (op.bias != nullptr ? op.bias[i % op.cols] : 0);
  op.out[i] = op.rectify && sum < 0 ? 0 : sum;
}

void run(const Queue& queue, const Matmul& op) {
  if (op.inner <= kShortSum || queue.blas == nullptr) return run_elements(queue, op);
  queue.blas->multiply(op);
  if (op.bias != nullptr || op.rectify) launch(queue, element_grid(elements(op)), finish_layer_kernel, op);
}

constexpr int kSumThreads = 128;

/// A block to each element of the result.
__global__ void __launch_bounds__(kSumThreads) long_sum_kernel(const Sum op) {
  using Reduce = cub::BlockReduce<double, kSumThreads>;
  __shared__ Reduce::TempStorage storage;
  const auto [outer, repeat, inner] = op.axes;
  const float* const x = op.x + blockIdx.x / inner * repeat * inner + blockIdx.x % inner;
  double sum = 0;
  for (std::int64_t r = threadIdx.x; r < repeat; r += kSumThreads) sum += x[r * inner];
  sum = Reduce(storage).Sum(sum);
  if (threadIdx.x == 0) op.out[blockIdx.x] = static_cast<float>(sum);
}

void run(const Queue& queue, const Sum& op) {
  if (op.axes.repeat < kSumThreads / 2) return run_elements(queue, op);
  launch(queue, {elements(op), kSumThreads}, long_sum_kernel, op);
}

void run(const Queue& queue, const Total& op) {
  std::size_t bytes = queue.scratch_bytes;
  check(cub::DeviceReduce::Sum(queue.scratch, bytes, op.x, op.out, op.count, queue.stream));
}

struct GatherElement {
  Gather op;

  __device__ void operator()(std::int64_t i) const { compute(op, i); }
};

/// Without par_nosync, Thrust would wait for the stream, which a graph cannot record.
void run(const Queue& queue, const Gather& op) {
  thrust::for_each_n(thrust::cuda::par_nosync.on(queue.stream), thrust::counting_iterator<std::int64_t>(0),
                     elements(op), GatherElement{op});
}

constexpr int kAdamThreads = 512;

/// Clip, Adam and the proximal step. The clip needs the whole gradient's norm before any parameter can move. A model
/// has a few thousand parameters, so one block with a barrier in the middle does what would otherwise be three
/// launches.
__global__ void __launch_bounds__(kAdamThreads) adam_kernel(const Adam op) {
  using Reduce = cub::BlockReduce<double, kAdamThreads>;
  __shared__ Reduce::TempStorage storage;
  __shared__ AdamPlan shared;

  double squared_norm = 0;
  for (std::int64_t i = threadIdx.x; i < op.count; i += kAdamThreads) squared_norm += squared_gradient(op, i);
  squared_norm = Reduce(storage).Sum(squared_norm);
  if (threadIdx.x == 0) shared = plan(op, squared_norm);
  __syncthreads();

  for (std::int64_t i = threadIdx.x; i < op.count; i += kAdamThreads) update(op, shared, i);
  if (threadIdx.x == 0) advance(op, shared);  // No other thread reads the clock.
}

void run(const Queue& queue, const Adam& op) { launch(queue, {1, kAdamThreads}, adam_kernel, op); }

}  // namespace

void enqueue(const Queue& queue, const Operation& operation) {
  std::visit([&](const auto& op) { run(queue, op); }, operation);
}

}  // namespace amore::ops::gpu
