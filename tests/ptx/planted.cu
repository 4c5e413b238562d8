#include "tests/ptx/planted.hpp"

namespace {

__global__ void permute(Mistake mistake, const int* in, int* out) {
  __shared__ int first[kPlantedThreads];
  __shared__ int second[kPlantedThreads];
  const int i = threadIdx.x;
  const int start = blockIdx.x * kPlantedThreads;

  const char* source = reinterpret_cast<const char*>(in + start + i + (mistake == Mistake::global_overrun));
  int value = *reinterpret_cast<const int*>(source + (mistake == Mistake::misaligned));

  // Between warps: reverse the block.
  if (mistake != Mistake::shared_never_written || i != 5) first[i + (mistake == Mistake::shared_overrun)] = value;
  const bool skips_barrier = mistake == Mistake::no_block_barrier ||
                             (mistake == Mistake::barrier_in_one_warp && i >= 32) ||
                             (mistake == Mistake::barrier_in_half_a_warp && i % 2 == 0);
  if (skips_barrier && mistake != Mistake::no_block_barrier) return;
  if (!skips_barrier) __syncthreads();
  // Warp 0 runs first. Without the barrier it keeps to its own values, so that what is found is warp 1's race.
  value = first[skips_barrier && i < 32 ? i : kPlantedThreads - 1 - i];

  // Within a warp: swap neighbours.
  second[i] = value;
  if (mistake != Mistake::no_warp_barrier) __syncwarp();
  value = second[i ^ 1];
  if (mistake != Mistake::no_barrier_before_reuse) __syncwarp();
  second[i] = 0;

  if (mistake == Mistake::shuffle_from_outside_the_mask) {
    value = __shfl_xor_sync(i % 32 < 16 ? 0x0000ffff : 0xffff0000, value, 16);
  } else if (mistake != Mistake::shuffle_in_a_branch || i % 32 < 16) {
    value = __shfl_xor_sync(~0U, value, 2);
  }
  out[(mistake == Mistake::blocks_share_an_output ? 0 : start) + i] = value;
}

__global__ void add_atomically(float* sum) {
  if (sum != nullptr) atomicAdd(sum, 1.0F);
}

}  // namespace

void launch_permutation(const Planted& planted) {
  permute<<<planted.grid, planted.block, planted.shared_bytes, planted.stream>>>(planted.mistake, planted.in,
                                                                                 planted.out);
}

void launch_atomic() { add_atomically<<<1, 1>>>(nullptr); }
