// Equations (1) to (12) of chain.cuh and smooth.cu over one window, in plain floats.
//
// Each lane of a mode's group keeps a run of neighbouring counts in registers. Counts beyond D are copies of the last,
// which only unrolls the geometric tail, so no lane needs a mask. Each step is scaled by the power of two that takes
// the mass before it into [1, 2): that sum travels with (2), and a step has one barrier.
//
// Underflow is bounded as on the CPU. The forward pass adds a floor wherever it may lose something. The backward pass
// sums the derivatives with respect to those floors, which is called the exposure, and a large one voids the results.
#pragma once

#include "kernels/cuda/chain.cuh"
#include "kernels/cuda/narrow.cuh"

namespace amore::kernels::gpu {

/// Steps between two checkpoints of alpha.
inline constexpr int kSpan = 16;

/// The steps from one row of a sequence to a later one. Seams are arrays [states] that sum to 1.
struct Window {
  std::int64_t sequence;
  int first;
  int steps;
  const float* alpha_in = nullptr;  ///< At the first row. If null: the sequence's start at row 0, and otherwise flat.
  const float* beta_in = nullptr;   ///< At the last row. If null: flat.
  float* alpha_out = nullptr;       ///< At the last row, if wanted.
  float* beta_out = nullptr;        ///< At the first row, if wanted.
  double* partials = nullptr;       ///< Null for a probe, which writes nothing but a seam.
};

template <int kLanes, int kCounts>
class NarrowSweep {
 public:
  __device__ NarrowSweep(const NarrowSmoothing& problem, LaneGroup<kLanes>& group, const Window& window)
      : problem_(problem),
        group_(group),
        window_(window),
        modes_(problem.chain.modes),
        row_(window.sequence * problem.chain.steps + window.first),
        other_(min(group.lane, modes_ - 1)),
        pairs_(group.lane < modes_),
        passages_(problem.passages.get() + group.mode),
        interrupts_(at_first_row<const float>(problem.chain.interrupt, 1, 0)) {
    const float* const stay = static_cast<const float*>(problem.chain.stay) + group.mode * problem.chain.counts;
    for (int i = 0; i < kCounts; ++i) stay_[i] = __ldg(stay + min(count(i), problem.chain.counts - 1));
  }

  /// Returns the log-likelihood, or NaN if that and the outputs mean nothing.
  __device__ double run() {
    const double taken = weigh_emissions();
    start();
    const int exponents = forward_pass();
    const float mass = group_.block_sum(sum(alpha_));
    write_seam(window_.alpha_out, alpha_, mass);
    if (window_.partials == nullptr && window_.beta_out == nullptr) return 0;

    backward_pass();
    write_seam(window_.beta_out, beta_, group_.block_sum(sum(beta_)));
    const bool in_range = group_.block_sum(exposure_) < kMostExposure && largest_mass_ < kMostMass && mass < kMostMass;
    if (window_.partials != nullptr) write_sums();
    const int exponent = exponent_of(mass);
    return in_range ? taken + M_LN2 * (exponents + exponent) + logf(mass * two_to(-exponent)) : NAN;
  }

 private:
  static constexpr float kFloor = 0x1p-120F;
  static constexpr float kLeastLog = -77.7F;     ///< Anything less is rounded up to this,
  static constexpr float kLeastExp = 0x1p-112F;  ///< whose exponential is a little below this.
  static constexpr float kMostMass = 0x1p8F;
  static constexpr float kMostExposure = 0x1p60F;
  static constexpr float kNegligible = 0x1p-44F;  ///< The most that the floors can then account for.

  using Counts = float[kCounts];

  struct alignas(8) Sums {
    float leave;
    float mass;
  };

  /// What a lane reads for one step. Going forward `passage` holds only the emission.
  struct Inputs : Interruption {
    Passage passage;
    float log_transition;
  };

  /// Keeps NaN.
  __device__ static float floored_exp(float x) { return expf(x < kLeastLog ? kLeastLog : x); }
  /// So that what is forbidden comes out as exactly zero.
  __device__ static float without_floor(float x) { return x < kNegligible ? 0 : x; }
  __device__ static int exponent_of(float x) { return (__float_as_int(x) >> 23) - 127; }
  __device__ static float two_to(int n) { return __int_as_float((n + 127) << 23); }

  __device__ static float sum(const Counts& values) {
    float total = values[0];
    for (int i = 1; i < kCounts; ++i) total += values[i];
    return total;
  }

  __device__ int count(int i) const { return group_.lane * kCounts + i; }

  /// This thread's i-th count in the n-th of a series of arrays [states].
  __device__ static int place(int i, int n = 0) { return (n * kCounts + i) * blockDim.x + threadIdx.x; }

  /// Of an array [B, T, width], or null.
  template <class Float>
  __device__ Float* at_first_row(const void* array, int width, int column) const {
    return array != nullptr ? static_cast<Float*>(const_cast<void*>(array)) + row_ * width + column : nullptr;
  }

  __device__ float interrupt(int t) const { return interrupts_ != nullptr ? __ldg(interrupts_ + t) : 0; }

  /// The floats from one step's transitions to the next's.
  __device__ int matrix_stride() const { return problem_.chain.transition_per_step != 0 ? modes_ * modes_ : 0; }

  __device__ const float* log_transitions(int from, int to) const {
    return at_first_row<const float>(problem_.chain.log_transition, matrix_stride(), from * modes_ + to);
  }

  /// Calls `visit(t, load(t))` from `begin` to `last`, going by kWay. A load is started one step early, so that the
  /// latency of global memory passes behind the arithmetic.
  template <int kWay, class Load, class Visit>
  __device__ static void for_steps(int begin, int last, Load load, Visit visit) {
    if ((last - begin) * kWay < 0) return;
    Inputs next = load(begin);
#pragma unroll 1
    for (int t = begin; t != last + kWay; t += kWay) {
      const Inputs now = next;
      next = load(kWay > 0 ? min(t + 1, last) : max(t - 1, last));
      visit(t, now);
    }
  }

  /// All the rows at once. Returns the sum of their largest logarithms, which are taken out.
  __device__ double weigh_emissions() {
    double taken = 0;
#pragma unroll 1
    for (int t = threadIdx.x + (window_.first > 0 ? 1 : 0); t <= window_.steps; t += blockDim.x) {
      const float* const logs = at_first_row<const float>(problem_.chain.log_emission, modes_, t * modes_);
      float largest = -INFINITY;
#pragma unroll 1
      for (int k = 0; k < modes_; ++k) largest = fmaxf(largest, __ldg(logs + k));
      taken += largest;
#pragma unroll 1
      for (int k = 0; k < modes_; ++k)
        problem_.emissions.get()[t * modes_ + k] = floored_exp(__ldg(logs + k) - largest);
    }
    return group_.block_sum(taken);  // Its barrier also publishes the emissions.
  }

  __device__ void start() {
    if (window_.first > 0) {
      for (int i = 0; i < kCounts; ++i) {
        alpha_[i] = window_.alpha_in != nullptr ? window_.alpha_in[place(i)] : 1.0F / (kCounts * blockDim.x);
      }
      return;
    }
    const int first_counts = problem_.chain.start_at_any_count != 0 ? problem_.chain.counts : 1;
    const float initial = floored_exp(__ldg(static_cast<const float*>(problem_.chain.log_initial) + group_.mode));
    const float each = initial * problem_.emissions.get()[group_.mode] / first_counts;
    // Adding 0 * stay lets a NaN there spoil even a sequence that is too short to use it.
    for (int i = 0; i < kCounts; ++i) alpha_[i] = (count(i) < first_counts ? each : 0) + fmaf(0, stay_[i], kFloor);
  }

  /// Returns the sum of the steps' scales, in powers of two.
  __device__ int forward_pass() {
    const float* const emissions = problem_.emissions.get() + group_.mode;
    const float* const column = log_transitions(other_, group_.mode);
    const int stride = matrix_stride();
    const auto load = [&](int t) {
      return Inputs{{interrupt(t)}, {.emission = emissions[t * modes_]}, __ldg(column + t * stride)};
    };
    int exponents = 0;
    keep_alpha(problem_.checkpoints.get(), 0);
    for_steps<1>(1, window_.steps, load, [&](int t, Inputs step) {
      float ending = kFloor;
      for (int i = 0; i < kCounts; ++i) ending = fmaf(alpha_[i], step.reset(stay_[i]), ending);
      Passage& passage = step.passage;
      passage.leave = group_.total(ending);  // (2)
      const Sums other = group_.publish(Sums{passage.leave, group_.total(sum(alpha_))})[other_];
      passage.enter = group_.total(pairs_ ? other.leave * floored_exp(step.log_transition) : 0) + kFloor;  // (3)
      const float mass = group_.total(pairs_ ? other.mass : 0);
      largest_mass_ = fmaxf(largest_mass_, mass);
      exponents += exponent_of(mass);
      passage.factor = passage.emission * two_to(-exponent_of(mass));
      if (group_.leads()) passages_[t * modes_] = passage;
      advance(step);
      if (t % kSpan == 0) keep_alpha(problem_.checkpoints.get(), t / kSpan);
    });
    return exponents;
  }

  /// Equations (4) and (5).
  __device__ void advance(const Inputs& step) {
    Counts going;
    for (int i = 0; i < kCounts; ++i) going[i] = alpha_[i] * (step.go_on(stay_[i]) * step.passage.factor);
    const float arriving = group_.from_lower(going[kCounts - 1]);
    alpha_[0] = (group_.leads() ? step.passage.enter * step.passage.factor : arriving) + kFloor;
    for (int i = 1; i < kCounts; ++i) alpha_[i] = going[i - 1] + kFloor;
    if (group_.lane == kLanes - 1) alpha_[kCounts - 1] += going[kCounts - 1];
  }

  __device__ void keep_alpha(float* series, int n) const {
    for (int i = 0; i < kCounts; ++i) series[place(i, n)] = alpha_[i];
  }

  __device__ void recall_alpha(const float* series, int n) {
    for (int i = 0; i < kCounts; ++i) alpha_[i] = series[place(i, n)];
  }

  __device__ void write_seam(float* seam, const Counts& values, float total) const {
    for (int i = 0; i < kCounts && seam != nullptr; ++i) seam[place(i)] = values[i] / total;
  }

  /// Beta is scaled so that its product with alpha sums to 1 at every row.
  __device__ void backward_pass() {
    float overlap = 0;
    for (int i = 0; i < kCounts; ++i) {
      beta_[i] = window_.beta_in != nullptr ? window_.beta_in[place(i)] : 1;
      overlap = fmaf(alpha_[i], beta_[i], overlap);
    }
    overlap = group_.block_sum(overlap);
    for (float& beta : beta_) beta /= overlap;

    const amore_smoothed& out = problem_.out;
    const int stride = matrix_stride();
    if (window_.partials != nullptr && group_.leads())
      posterior_ = at_first_row<float>(out.posterior, modes_, group_.mode);
    if (window_.partials != nullptr && pairs_ && stride > 0) {
      grad_matrix_ = at_first_row<float>(out.grad_transition, stride, group_.mode * modes_ + other_);
    }
    const float* const row = log_transitions(group_.mode, other_);
    const auto load_noted = [&](int t) { return Inputs{{interrupt(t)}, passages_[t * modes_], 0}; };
    const auto load = [&](int t) { return Inputs{{interrupt(t)}, passages_[t * modes_], __ldg(row + t * stride)}; };
    float* const replayed = problem_.replayed.get();
#pragma unroll 1
    for (int end = window_.steps; end > 0;) {
      const int begin = (end - 1) / kSpan * kSpan;
      recall_alpha(problem_.checkpoints.get(), begin / kSpan);
      keep_alpha(replayed, 0);
      for_steps<1>(begin + 1, end - 1, load_noted, [&](int t, const Inputs& step) {
        advance(step);
        keep_alpha(replayed, t - begin);
      });
      for_steps<-1>(end, begin + 1, load, [&](int t, const Inputs& step) {
        recall_alpha(replayed, t - 1 - begin);
        step_back(t, step, stride);
      });
      end = begin;
    }
    exposure_ += sum(beta_);
    if (window_.first > 0) return;
    float posterior = 0;
    for (int i = 0; i < kCounts; ++i) posterior = fmaf(alpha_[i], beta_[i], posterior);
    first_posterior_ = take_posterior(0, posterior, problem_.emissions.get()[group_.mode]);
  }

  /// From beta_t to beta_t-1, with the outputs of row t. Alpha is that of t - 1.
  __device__ void step_back(int t, const Inputs& step, int stride) {
    const Passage& passage = step.passage;
    const float arrival = passage.factor * beta_[0];  // (7); the leader's is that of the first count
    const float entering = group_.publish(arrival)[other_];
    const float through = pairs_ ? floored_exp(step.log_transition) * entering : 0;
    const float restart = group_.total(through);                    // (8)
    const float gradient = without_floor(passage.leave * through);  // (11)
    grad_transition_ += gradient;
    if (grad_matrix_ != nullptr) grad_matrix_[t * stride] = gradient;
    exposure_ += sum(beta_) + arrival + restart;

    const float beyond = group_.from_higher(beta_[0]);
    const float after = group_.lane == kLanes - 1 ? beta_[kCounts - 1] : beyond;
    float posterior = group_.leads() ? passage.enter * arrival : 0, grad_interrupt = 0;
    for (int i = 0; i < kCounts; ++i) {
      const float onward = passage.factor * (i + 1 < kCounts ? beta_[i + 1] : after);
      const float going_on = step.go_on(stay_[i]) * onward;
      beta_[i] = fmaf(step.reset(stay_[i]), restart, going_on);  // (9)
      posterior = fmaf(alpha_[i], going_on, posterior);          // (10)
      const float grad_go_on = alpha_[i] * (onward - restart);   // (12)
      grad_stay_[i] = fmaf(grad_go_on, 1 - step.interrupt, grad_stay_[i]);
      grad_interrupt = fmaf(grad_go_on, -stay_[i], grad_interrupt);
    }
    take_posterior(t, posterior, passage.emission);
    if (problem_.out.grad_interrupt == nullptr) return;
    grad_interrupt = group_.total(grad_interrupt);
    if (group_.leads()) problem_.shares.get()[t * modes_ + group_.mode] = grad_interrupt;
  }

  /// From each lane's part of it. A mode whose emission was rounded up must have next to none.
  __device__ float take_posterior(int t, float part, float emission) {
    if (emission < kLeastExp) exposure_ = fmaf(part, 4 * kMostExposure / kNegligible, exposure_);
    if (t > 0 && problem_.out.posterior == nullptr) return 0;
    const float posterior = fminf(without_floor(group_.total(part)), 1);
    if (posterior_ != nullptr) posterior_[t * modes_] = posterior;
    return posterior;
  }

  /// Comes after a barrier, so the modes' shares are visible.
  __device__ void write_sums() {
    const int counts = problem_.chain.counts;
    double* const by_stay = window_.partials + group_.mode * counts;
    double* const by_initial = window_.partials + modes_ * counts;
    float tail = 0;
    for (int i = 0; i < kCounts; ++i) {
      if (count(i) < counts - 1) by_stay[count(i)] = grad_stay_[i];
      tail += count(i) < counts - 1 ? 0 : grad_stay_[i];
    }
    tail = group_.total(tail);
    if (group_.leads()) by_stay[counts - 1] = tail;
    if (group_.leads()) by_initial[group_.mode] = first_posterior_;
    if (pairs_) by_initial[modes_ + group_.mode * modes_ + other_] = grad_transition_;

    float* const by_interrupt = at_first_row<float>(problem_.out.grad_interrupt, 1, 0);
#pragma unroll 1
    for (int t = 1 + threadIdx.x; t <= window_.steps && by_interrupt != nullptr; t += blockDim.x) {
      float total = 0;
#pragma unroll 1
      for (int k = 0; k < modes_; ++k) total += problem_.shares.get()[t * modes_ + k];
      by_interrupt[t] = total;
    }
  }

  const NarrowSmoothing& problem_;
  LaneGroup<kLanes>& group_;
  const Window& window_;
  const int modes_;
  const std::int64_t row_;  ///< The window's first, in an array [B T]. Steps t are counted from it.
  const int other_;         ///< The mode whose transition to and from the group's is this lane's,
  const bool pairs_;        ///< if it has one.
  Passage* const passages_;
  const float* const interrupts_;
  float* posterior_ = nullptr;    ///< This lane's column of that output, if it writes one.
  float* grad_matrix_ = nullptr;  ///< Likewise of the gradients of a matrix for each step.
  Counts stay_, alpha_, beta_, grad_stay_{};
  float grad_transition_ = 0, first_posterior_ = 0;
  float largest_mass_ = 0, exposure_ = 0;
};

}  // namespace amore::kernels::gpu
