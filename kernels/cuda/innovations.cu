// The innovations kernel with one window to each thread. kernels/innovations/ holds the recursion.
#include <algorithm>
#include <cmath>
#include <cstdint>

#include "kernels/cuda/backend.hpp"
#include "kernels/cuda/elementary.cuh"
#include "kernels/cuda/launch.cuh"
#include "kernels/innovations/plan.hpp"

// A function that was not inlined would take the filter's address, and so put it in local memory.
#define AMORE_LANES __device__ __forceinline__
#define AMORE_RARE AMORE_LANES
#define AMORE_LAMBDA

namespace amore::kernels {
namespace gpu {
namespace {

using namespace innovations;

constexpr int kLanes = 1;
using Real = double;
using Mask = bool;

/// A thread's numbers alternate with those of the rest of its warp, so that each load or store is one stretch of
/// memory.
struct Array {
  AMORE_LANES Real& operator[](int i) const { return first[std::int64_t{i} * kWarpSize]; }
  AMORE_HOST_DEVICE Array operator+(std::int64_t i) const { return {first + i * kWarpSize}; }

  double* first;
};

struct Memory {
  AMORE_HOST_DEVICE Array take(std::int64_t count) {
    used += count;
    return measures ? Array{} : base + (used - count);
  }

  bool measures = true;
  Array base{};
  std::int64_t used = 0;
};

AMORE_LANES Real all(double x) { return x; }
AMORE_LANES double lane(Real x, int /*lane*/) { return x; }
AMORE_LANES bool any(Mask mask) { return mask; }
AMORE_LANES Real log_of(Real x) { return log(x); }
AMORE_LANES Real exp_of(Real x) { return exp(x); }
AMORE_LANES Real sqrt_of(Real x) { return sqrt(x); }

template <class Value>
AMORE_LANES Real by_lane(Value value) {
  return value(0);
}

// clang-format off
#include "kernels/innovations/numbers-inl.hpp"
#include "kernels/innovations/flow-inl.hpp"
#include "kernels/innovations/rows-inl.hpp"
#include "kernels/innovations/sums-inl.hpp"
#include "kernels/innovations/filter-inl.hpp"
// clang-format on

/// A block is one warp, so that a small batch spreads over as many multiprocessors as it can.
struct Batch {
  Batch(Carver& carver, const amore_innovation_call& of, const amore_innovations_out& into)
      : call(of),
        out(into),
        plan(carver, call, out),
        is_well_formed(carver.take<int>(1)),
        layout(Filter<0>(room, call, out, plan).sums()) {
    // More windows than this take turns, which bounds the workspace. The sizes alone decide, and so the order of sums.
    constexpr std::int64_t kMostBlocks = 1024, kMostBytes = std::int64_t{1} << 30;
    const std::int64_t affordable = kMostBytes / (room.used * kWarpSize * std::int64_t{sizeof(double)});
    blocks = std::min(divide_up(call.windows, kWarpSize), std::clamp<std::int64_t>(affordable, 1, kMostBlocks));
    scratch = carver.take<double>(blocks * room.used * kWarpSize);
  }

  /// A thread's memory. Its sums come first.
  __device__ Array memory_of(std::int64_t block, int thread) const {
    return Array{scratch + thread} + block * room.used;
  }

  amore_innovation_call call;
  amore_innovations_out out;
  Plan plan;
  int* is_well_formed;
  Memory room;  ///< Has measured what a filter takes.
  Sums layout;  ///< Without memory.
  std::int64_t blocks;
  double* scratch;
};

/// A thread for each mode. Nothing on the host has seen the program.
__global__ void __launch_bounds__(AMORE_MAX_MODES) plan_innovations_kernel(const Batch batch) {
  const bool sound = well_formed(batch.call.system);
  if (sound) batch.plan.prepare_mode(batch.call.system, static_cast<int>(threadIdx.x));
  if (threadIdx.x != 0) return;
  *batch.is_well_formed = sound ? 1 : 0;
  batch.plan.prepare_densities(batch.call);
}

__global__ void __launch_bounds__(kWarpSize, 1) innovations_kernel(const Batch batch) {
  Memory memory{false, batch.memory_of(blockIdx.x, static_cast<int>(threadIdx.x))};
  Filter<0> filter(memory, batch.call, batch.out, batch.plan);
  filter.clear();
  for (std::int64_t b = element_index(); b < batch.call.windows; b += batch.blocks * kWarpSize) {
    if (*batch.is_well_formed != 0 && well_formed(batch.call, batch.call.window[b])) {
      filter.run(b);
    } else if (batch.out.log_likelihood != nullptr) {
      batch.out.log_likelihood[b] = NAN;
    }
  }
  filter.sums().flush();
}

/// A warp for each number of the derivatives: each lane adds up that lane of every block, then the lanes are added.
__global__ void __launch_bounds__(kWarpSize) sum_innovations_kernel(const Batch batch) {
  const int output = static_cast<int>(blockIdx.x), thread = static_cast<int>(threadIdx.x);
  double* destination = batch.layout.destination(batch.out, output);
  if (destination == nullptr) return;
  const int source = batch.layout.source(output);
  double sum = 0;
  for (std::int64_t block = 0; block < batch.blocks; ++block) sum += batch.memory_of(block, thread)[source];
  for (int apart = kWarpSize / 2; apart > 0; apart /= 2) sum += __shfl_xor_sync(~0U, sum, apart);
  if (thread == 0) *destination = *batch.is_well_formed != 0 ? sum : NAN;
}

}  // namespace
}  // namespace gpu

std::size_t Cuda::innovations_workspace(const amore_context&, const amore_innovation_call& call,
                                        const amore_innovations_out& out) const {
  return measure<gpu::Batch>(call, out);
}

amore_status Cuda::innovations(const amore_context& context, const amore_innovation_call& call,
                               const amore_innovations_out& out) const {
  using namespace gpu;
  Carver carver(context.workspace);
  const Batch batch(carver, call, out);
  const bool has_sums = out.gradient != nullptr || out.grad_process_variance != nullptr || out.gauss_newton != nullptr;
  amore_status status = launch(context, {1, call.system.modes}, plan_innovations_kernel, batch);
  if (status == AMORE_OK) status = launch(context, {batch.blocks, kWarpSize}, innovations_kernel, batch);
  if (status != AMORE_OK || !has_sums) return status;
  return launch(context, {batch.layout.outputs(), kWarpSize}, sum_innovations_kernel, batch);
}

}  // namespace amore::kernels
