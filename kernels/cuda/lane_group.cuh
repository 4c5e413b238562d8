#pragma once

#include <cub/util_ptx.cuh>
#include <cub/warp/warp_reduce.cuh>

#include "amore/kernels.h"

namespace amore::kernels::gpu {

/// The lanes that look after one mode of a sequence: a warp, or part of one. A block is one group for each mode.
///
/// In a loop over counts or over modes, lane l takes l, l + kLanes, and so on. Every sum is a fixed tree of shuffles.
template <int kLanes>
class LaneGroup {
 public:
  const int mode = threadIdx.x / kLanes;
  const int lane = threadIdx.x % kLanes;

  __device__ bool leads() const { return lane == 0; }

  /// Makes the group's writes visible to the group.
  __device__ void sync() const { __syncwarp(mask()); }

  /// The sum over the group, which only its leader receives.
  template <class T>
  __device__ T sum(T value) const {
    using Reduce = cub::WarpReduce<T, kLanes>;
    __shared__ typename Reduce::TempStorage storage[AMORE_MAX_MODES];
    return Reduce(storage[mode]).Sum(value);
  }

  /// The sum over the group, with the same bits in every lane.
  __device__ float total(float value) const {
    for (int distance = kLanes / 2; distance > 0; distance /= 2) value += __shfl_xor_sync(mask(), value, distance);
    return value;
  }

  /// A neighbour's value. The lane at the group's end gets its own.
  __device__ float from_lower(float value) const { return __shfl_up_sync(mask(), value, 1, kLanes); }
  __device__ float from_higher(float value) const { return __shfl_down_sync(mask(), value, 1, kLanes); }

  template <class T>
  __device__ T from_leader(T value) const {
    return cub::ShuffleIndex<kLanes>(value, 0, mask());
  }

  /// Every group's leader gives a value, and every thread gets them all [K], to read before it next publishes.
  template <class T>
  __device__ const T* publish(T value) {
    // Two buffers in turn need one barrier, not two: a group that is a step ahead writes where nobody is still reading.
    __shared__ T buffers[2][AMORE_MAX_MODES];
    turn_ ^= 1;
    if (leads()) buffers[turn_][mode] = value;
    __syncthreads();
    return buffers[turn_];
  }

  /// The sum over the whole block, for every thread.
  template <class T>
  __device__ T block_sum(T value) {
    const T* const parts = publish(sum(value));
    T total = parts[0];
#pragma unroll 1
    for (int k = 1; k * kLanes < blockDim.x; ++k) total = total + parts[k];
    return total;
  }

 private:
  __device__ unsigned mask() const { return kLanes == 32 ? ~0U : (~0U >> (32 - kLanes)) << (threadIdx.x % 32 - lane); }

  int turn_ = 0;
};

}  // namespace amore::kernels::gpu
