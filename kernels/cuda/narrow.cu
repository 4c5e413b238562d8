// Fits the windows of a sequence together.
//
// A window needs alpha from the one before it and beta from the one after. Chains forget, so its block guesses both
// from short probes beyond its ends. A second launch checks the guesses, state by state, against what the neighbours
// really found, and sweeps a window again where one was wrong. Alpha does not depend on beta, so one pass over the
// seams in each direction settles them all, even in a chain that never forgets.
#include <algorithm>

#include "kernels/cuda/narrow.cuh"
#include "kernels/cuda/narrow_sweep.cuh"

namespace amore::kernels::gpu {
namespace {

constexpr int kFewCounts = 2, kManyCounts = 8;  // In a lane.

/// What a window was given at each end, and what it found for its neighbour at the other.
enum Seam { kAlphaGiven, kAlphaFound, kBetaGiven, kBetaFound, kSeams };

template <int kLanes, int kCounts>
class NarrowSequence {
 public:
  __device__ NarrowSequence(const NarrowSmoothing& problem, std::int64_t sequence)
      : problem_(problem),
        sequence_(sequence),
        last_row_(length_of(problem.chain, sequence) - 1),
        windows_(last_row_ <= 0 ? last_row_ + 1 : (last_row_ - 1) / problem.cuts.window_steps + 1) {}

  /// The probe before window w, the probe after it, and then itself.
  __device__ void guess_and_sweep(int w) {
    if (w >= windows_) {
      clear(partials(w), 0, problem_.partials.count);
      return report(w, 0);
    }
    const int probe_steps = problem_.cuts.probe_steps;
#pragma unroll 1
    for (int turn = w > 0 ? 0 : 1; turn < 3; ++turn) {
      if (turn == 1 && w == windows_ - 1) continue;
      Window next = window(w);
      const int last = next.first + next.steps;
      if (turn == 0) next = {sequence_, next.first - probe_steps, probe_steps, nullptr, nullptr, seam(w, kAlphaGiven)};
      if (turn == 1) {
        next = {sequence_, last, min(probe_steps, last_row_ - last), nullptr, nullptr, nullptr, seam(w, kBetaGiven)};
      }
      const double log_likelihood = sweep(next);
      if (turn == 2) report(w, log_likelihood);
    }
  }

  /// Gives up at a window that is out of range, since the sequence is then redone in any case.
  __device__ void mend() {
    double total = 0;
#pragma unroll 1
    for (int w = threadIdx.x; w < windows_; w += blockDim.x) total += problem_.log_likelihood[index(w)];
    total = group_.block_sum(total);
#pragma unroll 1
    for (int turn = 1; turn < 2 * windows_ - 1 && !isnan(total); ++turn) {
      const bool forward = turn < windows_;
      const int w = forward ? turn : 2 * windows_ - 2 - turn;
      float* const given = seam(w, forward ? kAlphaGiven : kBetaGiven);
      const float* const found = forward ? seam(w - 1, kAlphaFound) : seam(w + 1, kBetaFound);
      if (fits(given, found)) continue;
      for (int i = 0; i < kCounts; ++i) given[i * blockDim.x + threadIdx.x] = found[i * blockDim.x + threadIdx.x];
      report(w, total = sweep(window(w)));
    }
  }

 private:
  __device__ std::int64_t index(int w) const { return sequence_ * problem_.cuts.windows + w; }
  __device__ double* partials(int w) const { return problem_.partials.all + index(w) * problem_.partials.count; }
  __device__ float* seam(int w, Seam which) const {
    return problem_.seams + (index(w) * kSeams + which) * kCounts * blockDim.x;
  }

  __device__ Window window(int w) const {
    const int first = w * problem_.cuts.window_steps;
    const bool follows = w > 0, goes_on = w < windows_ - 1;
    return {.sequence = sequence_,
            .first = first,
            .steps = min(problem_.cuts.window_steps, last_row_ - first),
            .alpha_in = follows ? seam(w, kAlphaGiven) : nullptr,
            .beta_in = goes_on ? seam(w, kBetaGiven) : nullptr,
            .alpha_out = goes_on ? seam(w, kAlphaFound) : nullptr,
            .beta_out = follows ? seam(w, kBetaFound) : nullptr,
            .partials = partials(w)};
  }

  __device__ double sweep(const Window& window) {
    __syncthreads();  // The sweep before may still be reading the block's scratch memory.
    return NarrowSweep<kLanes, kCounts>(problem_, group_, window).run();
  }

  __device__ void report(int w, double log_likelihood) const {
    if (threadIdx.x == 0) problem_.log_likelihood[index(w)] = log_likelihood;
  }

  __device__ bool fits(const float* given, const float* found) {
    constexpr float kTolerance = 1e-5F;
    constexpr float kNearFloor = 0x1p-85F;  // Too small to matter at any exposure that is in range.
    float misfits = 0;
    for (int i = 0; i < kCounts; ++i) {
      const float guess = given[i * blockDim.x + threadIdx.x], truth = found[i * blockDim.x + threadIdx.x];
      misfits += fabsf(guess - truth) < kTolerance * truth + kNearFloor ? 0 : 1;
    }
    return group_.block_sum(misfits) == 0;
  }

  const NarrowSmoothing& problem_;
  LaneGroup<kLanes> group_;
  const std::int64_t sequence_;
  const int last_row_;
  const int windows_;
};

template <int kLanes, int kCounts>
__global__ void __launch_bounds__(kMostThreads, 1) narrow_windows_kernel(const NarrowSmoothing problem) {
  const unsigned windows = problem.cuts.windows;
  NarrowSequence<kLanes, kCounts>(problem, blockIdx.x / windows).guess_and_sweep(blockIdx.x % windows);
}

template <int kLanes, int kCounts>
__global__ void __launch_bounds__(kMostThreads, 1) narrow_seams_kernel(const NarrowSmoothing problem) {
  NarrowSequence<kLanes, kCounts>(problem, blockIdx.x).mend();
}

template <int kLanes, int kCounts>
amore_status launch_both(const amore_context& context, const NarrowSmoothing& problem) {
  Grid grid = problem.grid;
  const amore_status status = launch(context, grid, narrow_windows_kernel<kLanes, kCounts>, problem);
  if (status != AMORE_OK || problem.cuts.windows == 1) return status;
  grid.blocks = problem.chain.batch;
  return launch(context, grid, narrow_seams_kernel<kLanes, kCounts>, problem);
}

}  // namespace

NarrowCuts::NarrowCuts(const amore_chain& chain) {
  constexpr std::int64_t kEnoughBlocks = 1024;
  constexpr std::int64_t kLongest = 2048;  // A window's gradients are summed in floats.
  if (chain.modes * kWarpSize > kMostThreads || chain.counts > kWarpSize * kManyCounts || chain.steps > kMostSteps)
    return;
  lanes = chain.modes <= kNarrowTeam && chain.counts <= kNarrowTeam * kFewCounts ? kNarrowTeam : kWarpSize;
  lane_counts = chain.counts <= lanes * kFewCounts ? kFewCounts : kManyCounts;
  probe_steps = 40 + 6 * chain.counts + lanes * lane_counts;
  const std::int64_t steps = std::max<std::int64_t>(chain.steps - 1, 1);
  const std::int64_t filling = std::min(chain.batch * steps / kEnoughBlocks, kLongest);
  window_steps = static_cast<int>(std::min(steps, std::max<std::int64_t>(2 * probe_steps, filling)));
  windows = static_cast<int>(divide_up(steps, window_steps));
}

NarrowSmoothing::NarrowSmoothing(Carver& carver, const amore_chain& problem, const amore_smoothed& outputs)
    : chain(problem), out(outputs), cuts(chain) {
  const std::int64_t blocks = chain.batch * cuts.windows;
  const std::int64_t states = chain.modes * cuts.lanes * cuts.lane_counts;
  const std::int64_t cells = chain.modes * (cuts.window_steps + 1);
  BlockMemory memory(carver, blocks);
  partials = memory.take<double>(chain.modes * (chain.counts + 1 + chain.modes));
  log_likelihood = cuts.lanes > 0 ? carver.take<double>(blocks) : nullptr;
  seams = carver.take<float>(cuts.windows > 1 ? blocks * kSeams * states : 0);
  replayed = memory.take_fast<float>(kSpan * states);
  checkpoints = memory.take<float>((cuts.window_steps / kSpan + 1) * states);
  emissions = memory.take<float>(cells);
  passages = memory.take<Passage>(cells);
  shares = memory.take<float>(cells);
  grid = memory.grid(chain.modes * cuts.lanes);
}

amore_status smooth_narrow(const amore_context& context, const NarrowSmoothing& problem) {
  if (problem.cuts.lanes == 0) return AMORE_OK;
  if (problem.cuts.lanes == kNarrowTeam) return launch_both<kNarrowTeam, kFewCounts>(context, problem);
  if (problem.cuts.lane_counts == kFewCounts) return launch_both<kWarpSize, kFewCounts>(context, problem);
  return launch_both<kWarpSize, kManyCounts>(context, problem);
}

}  // namespace amore::kernels::gpu
