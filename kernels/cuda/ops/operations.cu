// The tape's operations on a GPU. One kernel runs a round of them, from their definitions in kernels/ops/elements.hpp.
#include <algorithm>
#include <cstring>
#include <cub/block/block_reduce.cuh>
#include <utility>

#include "amore/kernels.hpp"
#include "kernels/cuda/launch.cuh"
#include "kernels/cuda/ops/queue.hpp"
#include "kernels/ops/elements.hpp"

namespace amore::ops::gpu {
namespace {

/// A task as a kernel can take it.
struct Part {
  std::int32_t kind;  ///< The index of its type in Operation.
  Worker worker;
  unsigned first_block;
  unsigned blocks;
  alignas(Operation) unsigned char operation[sizeof(Operation)];
};

struct Round {
  int parts;
  Part part[kMostTasks];
};

/// For thread 0.
__device__ double block_sum(double value) {
  using Reduce = cub::BlockReduce<double, kRoundThreads>;
  __shared__ Reduce::TempStorage storage;
  value = Reduce(storage).Sum(value);
  __syncthreads();  // before the storage is used again
  return value;
}

template <class Op>
__device__ void run(const Op op, Worker worker, unsigned block, unsigned blocks) {
  const std::int64_t count = elements(op);
  if constexpr (Summing<Op>) {
    if (worker == Worker::block) {
#pragma unroll 1
      for (std::int64_t i = block; i < count; i += blocks) {
        const double sum = block_sum(partial_sum(op, i, threadIdx.x, kRoundThreads));
        if (threadIdx.x == 0) finish(op, i, sum);
      }
      return;
    }
  }
#pragma unroll 1
  for (std::int64_t i = block * kRoundThreads + threadIdx.x; i < count; i += blocks * kRoundThreads) {
    if constexpr (std::is_same_v<Op, Matmul>) {
      finish(op, i, worker == Worker::after_blas ? op.out[i] : partial_sum(op, i, 0, 1));
    } else {
      compute(op, i);
    }
  }
}

/// Clip, Adam and the proximal step.
__device__ void run(const Adam op, Worker /*worker*/, unsigned /*block*/, unsigned /*blocks*/) {
  __shared__ AdamPlan shared;
  double squared_norm = 0;
#pragma unroll 1
  for (std::int64_t i = threadIdx.x; i < op.count; i += kRoundThreads) squared_norm += squared_gradient(op, i);
  squared_norm = block_sum(squared_norm);
  if (threadIdx.x == 0) shared = plan(op, squared_norm);
  __syncthreads();

#pragma unroll 1
  for (std::int64_t i = threadIdx.x; i < op.count; i += kRoundThreads) update(op, shared, i);
  if (threadIdx.x == 0) advance(op, shared);  // No other thread reads the clock.
}

template <std::size_t kKind = 0>
__device__ void run_part(const Part& part, unsigned block) {
  using Op = std::variant_alternative_t<kKind, Operation>;
  if constexpr (kKind + 1 < std::variant_size_v<Operation>) {
    if (part.kind != kKind) return run_part<kKind + 1>(part, block);
  }
  run(*reinterpret_cast<const Op*>(part.operation), part.worker, block, part.blocks);
}

__global__ void __launch_bounds__(kRoundThreads, 1) operations_kernel(const __grid_constant__ Round round) {
#pragma unroll 1
  for (int p = 0; p < round.parts; ++p) {
    const Part& part = round.part[p];
    const unsigned block = blockIdx.x - part.first_block;
    if (block >= part.blocks) continue;
    run_part(part, block);
    __syncthreads();  // The block's next part may read this one's result.
  }
}

}  // namespace

void launch_round(cudaStream_t stream, std::span<const Task> tasks) {
  Round round{};
  unsigned blocks = std::ranges::count(tasks, 0, &Task::blocks) > 0 ? 1 : 0;
  for (const Task& task : tasks) {
    const auto own = static_cast<unsigned>(task.blocks);
    Part& part = round.part[round.parts++] = {static_cast<std::int32_t>(task.operation.index()), task.worker,
                                              own > 0 ? blocks : 0, std::max(own, 1U)};
    std::visit([&](const auto& op) { std::memcpy(part.operation, &op, sizeof op); }, task.operation);
    blocks += own;
  }
  const amore_status status =
      kernels::gpu::launch({.stream = stream}, {blocks, kRoundThreads}, operations_kernel, round);
  if (status == AMORE_DEVICE_ERROR) check(cudaGetLastError());  // It knows the cause.
  kernels::check(status);
}

}  // namespace amore::ops::gpu
