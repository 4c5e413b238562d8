// Launching a kernel, and laying out its scratch memory.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <climits>
#include <cstddef>
#include <cstdint>

#include "amore/kernels.h"
#include "kernels/carver.hpp"

namespace amore::kernels::gpu {

inline constexpr int kWarpSize = 32;

struct Grid {
  std::int64_t blocks;
  int threads;
  std::size_t shared_bytes = 0;
};

__host__ __device__ constexpr std::int64_t divide_up(std::int64_t count, std::int64_t size) {
  return (count + size - 1) / size;
}

/// A thread for each of `count` elements, which finds its own with element_index().
inline Grid element_grid(std::int64_t count) {
  constexpr int kThreads = 128;
  return {divide_up(count, kThreads), kThreads};
}

__device__ inline std::int64_t element_index() { return std::int64_t{blockIdx.x} * blockDim.x + threadIdx.x; }

/// Queues a kernel on the caller's stream. The status is this launch's own, not an earlier one of the caller's.
template <class... Parameters>
amore_status launch(const amore_context& context, const Grid& grid, void (*kernel)(Parameters...),
                    const std::type_identity_t<Parameters>&... arguments) {
  if (grid.blocks == 0) return AMORE_OK;
  if (grid.blocks > INT_MAX) return AMORE_BAD_SHAPE;
  cudaLaunchConfig_t config{};
  config.gridDim = static_cast<unsigned>(grid.blocks);
  config.blockDim = static_cast<unsigned>(grid.threads);
  config.dynamicSmemBytes = grid.shared_bytes;
  config.stream = static_cast<cudaStream_t>(context.stream);
  return cudaLaunchKernelEx(&config, kernel, arguments...) == cudaSuccess ? AMORE_OK : AMORE_DEVICE_ERROR;
}

/// An array of each block's own, in the workspace.
template <class T>
struct BlockArray {
  T* all;
  std::int64_t count;

  __device__ T* get() const { return all + blockIdx.x * count; }
};

/// An array of each block's own, in shared memory if there was room.
template <class T>
struct FastArray {
  int shared_offset;  ///< Negative if there was not.
  BlockArray<T> otherwise;

  __device__ T* get() const {
    extern __shared__ __align__(16) unsigned char shared[];
    return shared_offset >= 0 ? reinterpret_cast<T*>(shared + shared_offset) : otherwise.get();
  }
};

/// Lays out the blocks' arrays. Since what does not fit in shared memory goes to the workspace, behind the L1 and L2
/// caches, one kernel serves every size. Ask for the busiest arrays first.
class BlockMemory {
 public:
  BlockMemory(Carver& carver, std::int64_t blocks) : carver_(carver), blocks_(blocks) {}

  template <class T>
  BlockArray<T> take(std::int64_t count) {
    return {carver_.take<T>(blocks_ * count), count};
  }

  template <class T>
  FastArray<T> take_fast(std::int64_t count) {
    const std::size_t bytes = divide_up(count * sizeof(T), 16) * 16;
    if (shared_bytes_ + bytes > kSharedBudget) return {-1, take<T>(count)};
    shared_bytes_ += bytes;
    return {static_cast<int>(shared_bytes_ - bytes), {}};
  }

  Grid grid(int threads) const { return {blocks_, threads, shared_bytes_}; }

 private:
  /// The 48 KiB that a block has on every architecture, less the kernels' static arrays.
  static constexpr std::size_t kSharedBudget = 45 * 1024;

  Carver& carver_;
  std::int64_t blocks_;
  std::size_t shared_bytes_ = 0;
};

/// The workspace of a kernel whose argument is made by `Problem(BlockMemory&, arguments...)`.
template <class Problem, class... Arguments>
std::size_t workspace_of(std::int64_t blocks, const Arguments&... arguments) {
  Carver carver;
  BlockMemory memory(carver, blocks);
  [[maybe_unused]] const Problem problem(memory, arguments...);
  return carver.bytes();
}

/// The block writes zeros from `begin` up to `end`, unless the array is not wanted.
template <class T>
__device__ void clear(T* array, std::int64_t begin, std::int64_t end) {
  if (array == nullptr) return;
#pragma unroll 1
  for (std::int64_t i = begin + threadIdx.x; i < end; i += blockDim.x) array[i] = 0;
}

}  // namespace amore::kernels::gpu
