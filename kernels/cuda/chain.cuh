// The forward recursion over (mode, count), which smoothing, filtering and Viterbi share.
//
// A block takes one sequence, with the loop over time inside the kernel, and a LaneGroup takes each mode. With
// emissions e, transitions A, and c+ = min(c + 1, D), the count goes on or resets with probabilities
//
//   (1)  g_t(k, c) = stay(k, c) (1 - interrupt_t),    r_t(k, c) = 1 - g_t(k, c).
//
// The joint probability alpha_t(k, c) of the state and the observations up to t starts at initial(k) e_0(k), and then
//
//   (2)  leave_t(j)        = sum_c alpha_t-1(j, c) r_t(j, c)
//   (3)  enter_t(k)        = sum_j leave_t(j) A_t(j, k)
//   (4)  predicted_t(k, c) = [c = 1] enter_t(k) + sum_{b: b+ = c} alpha_t-1(k, b) g_t(k, b)
//   (5)  alpha_t(k, c)     = predicted_t(k, c) e_t(k)
//   (6)  Z                 = sum_k,c alpha_T-1(k, c), the likelihood.
//
// Only (3) mixes modes, so a step costs two sums within a group and one barrier. Counts run from 0 in the code.
#pragma once

#include <climits>
#include <cstdint>

#include "kernels/cuda/lane_group.cuh"
#include "kernels/cuda/launch.cuh"
#include "kernels/cuda/weight.cuh"

namespace amore::kernels::gpu {

/// In a larger block a thread gets only 64 registers, and the backward pass would spill. The kernels ask for no more
/// than one such block to a multiprocessor, or ptxas would spill to make room for two.
inline constexpr int kMostThreads = 512;

/// A group is a warp, or this many lanes if there are few counts, as in a plain HMM, or too many modes for a warp each.
inline constexpr int kNarrowTeam = 8;

inline constexpr int kMostSteps = INT_MAX / 2;

/// Nothing on the host has seen the lengths, so a wrong one must not lead out of bounds.
__device__ inline int length_of(const amore_chain& chain, std::int64_t sequence) {
  const std::int64_t length = chain.lengths != nullptr ? chain.lengths[sequence] : chain.steps;
  return static_cast<int>(length < 0 ? 0 : length > chain.steps ? chain.steps : length);
}

/// Launches whichever of a kernel's two group widths suits the chain.
template <class Problem>
amore_status launch_teams(const amore_context& context, const BlockMemory& memory, const Problem& problem,
                          void (*narrow)(Problem), void (*wide)(Problem)) {
  const amore_chain& chain = problem.chain;
  if (chain.steps > kMostSteps) return AMORE_BAD_SHAPE;
  const bool is_wide = chain.counts > 2 * kNarrowTeam && chain.modes * kWarpSize <= kMostThreads;
  const int threads = chain.modes * (is_wide ? kWarpSize : kNarrowTeam);
  return launch(context, memory.grid(threads), is_wide ? wide : narrow, problem);
}

/// Equation (1). The reset is not taken as 1 - g, in which a rare interrupt would be rounded away.
struct Interruption {
  __device__ float go_on(float stay) const { return stay * (1 - interrupt); }
  __device__ float reset(float stay) const { return fmaf(stay, interrupt, 1 - stay); }

  float interrupt;
};

/// What a lane reads from global memory for the step into t.
struct Step : Interruption {
  Weight emission;  ///< Of its group's mode.
  /// Going forward, the column of log A into the group's mode; going backward, the row out of it.
  const float* log_transitions;
  int stride;
  float first_log_transition;  ///< The lane's own first element of those, which is mostly its only one.
};

enum class Direction { forward, backward };

/// This block's sequence, as one of its threads sees it.
template <int kLanes>
class Sequence {
 public:
  LaneGroup<kLanes> group;
  const int modes;
  const int counts;
  const int length;

  __device__ Sequence(const amore_chain& chain, BlockArray<Weight> emissions)
      : modes(chain.modes),
        counts(chain.counts),
        length(length_of(chain, blockIdx.x)),
        chain_(chain),
        emissions_(emissions) {}

  /// The index of step t in a [B, T] array.
  __device__ std::int64_t row(std::int64_t t) const { return blockIdx.x * chain_.steps + t; }

  /// The index of this group's mode at step t in a [T, K] array.
  __device__ std::int64_t cell(int t) const { return std::int64_t{t} * modes + group.mode; }

  /// Where this group's counts begin in the n-th of a series of [K, D] arrays.
  __device__ std::int64_t states(int n = 0) const { return cell(n) * counts; }

  __device__ float stay(int c) const { return input(chain_.stay, group.mode * counts + c); }

  /// Calls `visit(c)` for each of this lane's counts. There are mostly one or two, so unrolling would not pay.
  template <class Visit>
  __device__ void for_counts(Visit visit) const {
#pragma unroll 1
    for (int c = group.lane; c < counts; c += kLanes) visit(c);
  }

  /// Calls `visit(other, A)` for each of this lane's modes, with the transition between that mode and the group's.
  template <class Visit>
  __device__ void for_transitions(const Step& step, Visit visit) const {
#pragma unroll 1
    for (int other = group.lane; other < modes; other += kLanes) {
      const bool first = other < kLanes;
      visit(other, exp_weight(first ? step.first_log_transition : __ldg(step.log_transitions + other * step.stride)));
    }
  }

  /// Turns the emissions into weights, all steps at once, which keeps that work out of the serial loop. Each step's
  /// largest is taken out first, so that any magnitude is in range. Returns the logarithm of all that was taken out.
  __device__ double weigh_emissions() {
    double taken = 0;
    for (int t = threadIdx.x; t < length; t += blockDim.x) {
      float largest = -INFINITY;
#pragma unroll 1
      for (int k = 0; k < modes; ++k) largest = fmaxf(largest, input(chain_.log_emission, row(t) * modes + k));
      const double shift = largest == -INFINITY ? 0 : largest;
      taken += shift;
#pragma unroll 1
      for (int k = 0; k < modes; ++k) {
        emissions_.get()[std::int64_t{t} * modes + k] =
            exp_weight(input(chain_.log_emission, row(t) * modes + k) - shift);
      }
    }
    return group.block_sum(taken);  // Its barrier also publishes the weights.
  }

  __device__ Weight emission(int t) const { return emissions_.get()[cell(t)]; }

  /// What stands for predicted_0(k, c).
  __device__ Weight initial(int c) const {
    const float share = chain_.start_at_any_count != 0 ? 1.0F / counts : c == 0;
    // Adding 0 * stay lets a NaN there spoil even a sequence that is too short to use it, as on the other back ends.
    return exp_weight(input(chain_.log_initial, group.mode)) * (share + 0 * stay(c));
  }

  /// Calls `visit(t, step)` for each t from `begin` up to but not including `end`, in either order. A step's inputs
  /// are requested one step early, so that the latency of global memory passes behind the arithmetic.
  template <class Visit>
  __device__ void for_steps(int begin, int end, Direction direction, Visit visit) const {
    if (begin >= end) return;
    const auto time = [&](int i) { return direction == Direction::forward ? i : begin + end - 1 - i; };
    Step next = load_step(time(begin), direction);
#pragma unroll 1
    for (int i = begin; i < end; ++i) {
      const Step now = next;
      next = load_step(time(min(i + 1, end - 1)), direction);
      visit(time(i), now);
    }
  }

 private:
  __device__ Step load_step(int t, Direction direction) const {
    const bool forward = direction == Direction::forward;
    const std::int64_t matrix = chain_.transition_per_step != 0 ? row(t) * modes * modes : 0;
    const float* const line =
        static_cast<const float*>(chain_.log_transition) + matrix + group.mode * (forward ? 1 : modes);
    const int stride = forward ? modes : 1;
    const float interrupt = chain_.interrupt != nullptr ? input(chain_.interrupt, row(t)) : 0;
    return {{interrupt}, emission(t), line, stride, group.lane < modes ? __ldg(line + group.lane * stride) : 0};
  }

  __device__ static float input(const void* array, std::int64_t index) {
    return __ldg(static_cast<const float*>(array) + index);
  }

  const amore_chain& chain_;
  const BlockArray<Weight> emissions_;
};

/// One mode's weights [D] at the current step, and room for those at the next. A lane writes only its own counts.
class Rows {
 public:
  /// `both` is [2, K, D].
  template <int kLanes>
  __device__ Rows(const Sequence<kLanes>& sequence, FastArray<Weight> both)
      : now(both.get() + sequence.states(0)), next(both.get() + sequence.states(1)) {}

  /// The barrier lets each lane read its neighbours' counts, and keeps it from overwriting any they have yet to read.
  template <int kLanes>
  __device__ void flip(const LaneGroup<kLanes>& group) {
    Weight* const written = next;
    next = now;
    now = written;
    group.sync();
  }

  Weight* now;
  Weight* next;
};

/// The weight that passes through a reset in one step. Only a group's leader has it, and only the leader needs it,
/// since the first count is its own.
struct Resets {
  Weight leave;
  Weight enter;
};

template <int kLanes>
class Forward {
 public:
  __device__ Forward(Sequence<kLanes>& sequence, FastArray<Weight> rows)
      : sequence_(sequence), alpha_(sequence, rows) {}

  __device__ Weight alpha(int c) const { return alpha_.now[c]; }

  /// Sets alpha(c) to `weight(c)` for every count.
  template <class Function>
  __device__ void assign(Function weight) {
    sequence_.for_counts([&](int c) { alpha_.next[c] = normalised(weight(c)); });
    alpha_.flip(sequence_.group);
  }

  __device__ void start() {
    assign([&](int c) { return sequence_.initial(c) * sequence_.emission(0); });
  }

  /// Equations (2) and (3).
  __device__ Resets resets(const Step& step) {
    LaneGroup<kLanes>& group = sequence_.group;
    Weight leave = Weight::zero();
    sequence_.for_counts([&](int c) { leave = leave + alpha(c) * step.reset(sequence_.stay(c)); });
    leave = group.sum(leave);

    const Weight* const leaving = group.publish(leave);
    Weight enter = Weight::zero();
    sequence_.for_transitions(step, [&](int j, Weight transition) { enter = enter + leaving[j] * transition; });
    return {leave, normalised(group.sum(enter))};
  }

  /// Equation (4).
  __device__ Weight predicted(const Step& step, Weight enter, int c) const {
    const Weight arriving = c == 0 ? enter : going_on(step, c - 1);
    return c == sequence_.counts - 1 ? arriving + going_on(step, c) : arriving;
  }

  __device__ Weight going_on(const Step& step, int c) const { return alpha(c) * step.go_on(sequence_.stay(c)); }

  /// Equation (5).
  __device__ void advance(const Step& step, Weight enter) {
    assign([&](int c) { return predicted(step, enter, c) * step.emission; });
  }

  /// Equation (6), for every thread.
  __device__ Weight total() {
    Weight sum = Weight::zero();
    sequence_.for_counts([&](int c) { sum = sum + alpha(c); });
    return normalised(sequence_.group.block_sum(sum));
  }

 private:
  Sequence<kLanes>& sequence_;
  Rows alpha_;
};

}  // namespace amore::kernels::gpu
