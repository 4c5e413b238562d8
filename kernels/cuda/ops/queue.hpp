// The tape's operations are mostly too small to be worth a launch each. So they wait here until their results are
// needed, and are then sent in rounds: one launch holds all that depend on earlier rounds alone, and also whole chains
// of small ones, which a single block runs in order.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernels/cuda/ops/blas.hpp"
#include "kernels/ops/operations.hpp"

namespace amore::ops::gpu {

inline void check(cudaError_t error) {
  if (error != cudaSuccess) throw std::runtime_error(std::string("CUDA: ") + cudaGetErrorString(error));
}

inline constexpr int kRoundThreads = 256;
/// In one launch, whose parameters may take 4 KiB.
inline constexpr std::size_t kMostTasks = 30;

/// What computes an element of a result.
enum class Worker : std::int32_t {
  thread,
  block,       ///< For a long sum.
  blas,        ///< For a large product, in a call of its own.
  after_blas,  ///< A thread, which adds that product's bias and rectifies it.
};

struct Task {
  Operation operation;
  Worker worker;
  std::int64_t blocks;  ///< Of its own. With none, it takes its turn in the block that the small tasks share.
};

/// One launch.
void launch_round(cudaStream_t stream, std::span<const Task> tasks);

class Queue {
 public:
  /// `blas` is null where cuBLAS is not installed.
  Queue(cudaStream_t stream, const Blas* blas) : stream_(stream), blas_(blas) {}

  void push(const Operation& operation);
  /// Sends all that waits to the stream.
  void flush();
  void discard() { rounds_.clear(); }

 private:
  void place(const Task& task);

  cudaStream_t stream_;
  const Blas* blas_;
  std::vector<std::vector<Task>> rounds_;
};

}  // namespace amore::ops::gpu
