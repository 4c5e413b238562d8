// A small kernel that is right, and the mistakes that can be planted in it.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>

enum class Mistake {
  none,
  no_block_barrier,
  no_warp_barrier,
  no_barrier_before_reuse,
  blocks_share_an_output,
  global_overrun,
  shared_overrun,
  misaligned,
  shared_never_written,
  shuffle_in_a_branch,
  shuffle_from_outside_the_mask,
  barrier_in_one_warp,
  barrier_in_half_a_warp,
};

inline constexpr int kPlantedThreads = 64;

struct Planted {
  Mistake mistake = Mistake::none;
  const int* in = nullptr;
  int* out = nullptr;
  dim3 grid = 2;
  dim3 block = kPlantedThreads;
  std::size_t shared_bytes = 0;
  cudaStream_t stream = nullptr;
};

/// Within each block of 64, out[i] = in[(63 - i) ^ 3].
void launch_permutation(const Planted& planted);

/// Holds a floating-point atomic, which the interpreter does not know, in a branch that is never taken.
void launch_atomic();
