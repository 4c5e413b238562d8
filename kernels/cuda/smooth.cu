// Forward-backward. This kernel completes the sequences that narrow.cu has solved in plain floats, and redoes the
// others with an exponent for each state. The forward equations (1) to (6) are in chain.cuh.
//
// The probability beta_t(k, c) of the observations after t, given the state, is 1 at the last step, and then
//
//   (7)  onward_t(k, c)   = e_t(k) beta_t(k, c)
//   (8)  restart_t(j)     = sum_k A_t(j, k) onward_t(k, 1)
//   (9)  beta_t-1(j, c)   = g_t(j, c) onward_t(j, c+) + r_t(j, c) restart_t(j).
//
// The derivatives of log Z follow without a division by any probability, so they hold where one is zero:
//
//   (10) by log e_t(k):     sum_c alpha_t(k, c) beta_t(k, c) / Z, the posterior; at t = 0, also by log initial(k)
//   (11) by log A_t(j, k):  leave_t(j) A_t(j, k) onward_t(k, 1) / Z
//   (12) by g_t(j, c):      alpha_t-1(j, c) (onward_t(j, c+) - restart_t(j)) / Z, and through (1) by stay and
//   interrupt.
//
// To keep every alpha would take T K D weights. The forward pass keeps one step's in each span of sqrt(T), and the
// backward pass replays a span when it gets there. With enter_t on record, a replay is (4) and (5) alone: no sum and
// no block barrier.
#include <cmath>

#include "kernels/cuda/backend.hpp"
#include "kernels/cuda/chain.cuh"
#include "kernels/cuda/narrow.cuh"
#include "kernels/cuda/partials.cuh"

namespace amore::kernels {
namespace gpu {
namespace {

/// The kernel's argument.
struct Smoothing {
  Smoothing(BlockMemory& memory, const NarrowSmoothing& narrow)
      : chain(narrow.chain),
        out(narrow.out),
        span(static_cast<int>(std::sqrt(chain.steps)) + 1),
        windows{narrow.log_likelihood, narrow.cuts.windows},
        partials{narrow.partials.all, narrow.partials.count * narrow.cuts.windows} {
    const std::int64_t states = chain.modes * chain.counts;
    const std::int64_t cells = chain.steps * chain.modes;
    alpha = memory.take_fast<Weight>(2 * states);
    beta = memory.take_fast<Weight>(2 * states);
    grad_stay = memory.take_fast<double>(states);
    grad_transition = memory.take_fast<double>(chain.modes * chain.modes);
    emissions = memory.take<Weight>(cells);
    resets = memory.take<Resets>(cells);
    checkpoints = memory.take<Weight>(divide_up(chain.steps, span) * states);
    replayed = memory.take<Weight>(span * states);
    grad_interrupt = memory.take<double>(cells);
  }

  amore_chain chain;
  amore_smoothed out;
  int span;
  BlockArray<double> windows;   ///< The log-likelihoods of this sequence's windows in plain floats, if there are any.
  BlockArray<double> partials;  ///< Their gradients. Those of a sequence that is redone go to its first.
  FastArray<Weight> alpha;      ///< [2, K, D]
  FastArray<Weight> beta;       ///< [2, K, D]
  FastArray<double> grad_stay;  ///< [K, D]
  FastArray<double> grad_transition;  ///< [K, K], for when the steps share one matrix
  BlockArray<Weight> emissions;       ///< [T, K]
  BlockArray<Resets> resets;          ///< [T, K]
  BlockArray<Weight> checkpoints;     ///< [spans, K, D]: alpha at the first step of each span
  BlockArray<Weight> replayed;        ///< [span, K, D]: alpha throughout one span
  BlockArray<double> grad_interrupt;  ///< [T, K]: each mode's share
};

template <int kLanes>
class Smoother {
 public:
  __device__ Smoother(const Smoothing& problem, Sequence<kLanes>& sequence)
      : problem_(problem), sequence_(sequence), forward_(sequence, problem.alpha), beta_(sequence, problem.beta) {}

  __device__ void run() {
    const amore_smoothed& out = problem_.out;
    if (const double narrow = sum_of_windows(); !isnan(narrow)) {
      if (threadIdx.x == 0 && out.log_likelihood != nullptr) out.log_likelihood[blockIdx.x] = narrow;
      return clear_other_rows(sequence_.length);
    }
    clear(problem_.partials.get(), 0, problem_.partials.count);
    const double taken = sequence_.weigh_emissions();
    const Weight likelihood = sequence_.length > 0 ? forward_pass() : Weight::one();
    if (threadIdx.x == 0 && out.log_likelihood != nullptr) out.log_likelihood[blockIdx.x] = taken + log_of(likelihood);

    const bool wanted = out.posterior != nullptr || out.grad_transition != nullptr || out.grad_stay != nullptr ||
                        out.grad_initial != nullptr || out.grad_interrupt != nullptr;
    const bool smooths = wanted && sequence_.length > 0 && likelihood.mantissa > 0;
    if (smooths) backward_pass(likelihood);
    clear_other_rows(smooths ? sequence_.length : 0);
  }

 private:
  __device__ double sum_of_windows() {
    if (problem_.windows.all == nullptr) return NAN;
    double sum = 0;
#pragma unroll 1
    for (int w = threadIdx.x; w < problem_.windows.count; w += blockDim.x) sum += problem_.windows.get()[w];
    return group().block_sum(sum);
  }

  __device__ Weight forward_pass() {
    forward_.start();
    keep_alpha(problem_.checkpoints, 0);
    int spans = 1;
    sequence_.for_steps(1, sequence_.length, Direction::forward, [&](int t, const Step& step) {
      const Resets resets = forward_.resets(step);
      if (group().leads()) problem_.resets.get()[sequence_.cell(t)] = resets;
      forward_.advance(step, resets.enter);
      if (t == spans * problem_.span) keep_alpha(problem_.checkpoints, spans++);
    });
    return forward_.total();
  }

  __device__ void keep_alpha(BlockArray<Weight> series, int n) {
    Weight* const kept = series.get() + sequence_.states(n);
    sequence_.for_counts([&](int c) { kept[c] = forward_.alpha(c); });
  }

  __device__ void replay(int begin, int end) {
    const Weight* const checkpoint = problem_.checkpoints.get() + sequence_.states(begin / problem_.span);
    forward_.assign([&](int c) { return checkpoint[c]; });
    keep_alpha(problem_.replayed, 0);
    sequence_.for_steps(begin + 1, end, Direction::forward, [&](int t, const Step& step) {
      forward_.advance(step, problem_.resets.get()[sequence_.cell(t)].enter);
      keep_alpha(problem_.replayed, t - begin);
    });
  }

  __device__ void backward_pass(Weight likelihood) {
    per_likelihood_ = reciprocal(likelihood);
    sequence_.for_counts([&](int c) {
      beta_.next[c] = Weight::one();
      grad_stay()[c] = 0;
    });
    beta_.flip(group());
    clear(problem_.grad_transition.get(), 0, sequence_.modes * sequence_.modes);

    float posterior = 0;
    for (int end = sequence_.length; end > 0;) {
      const int begin = (end - 1) / problem_.span * problem_.span;
      replay(begin, end);
      const auto alpha = [&](int t) { return problem_.replayed.get() + sequence_.states(t - begin); };
      if (end == sequence_.length) posterior = write_posterior(end - 1, alpha(end - 1));
      sequence_.for_steps(begin + 1, min(end + 1, sequence_.length), Direction::backward, [&](int t, const Step& step) {
        step_back(t, step, alpha(t - 1));
        if (t - 1 == begin || problem_.out.posterior != nullptr) posterior = write_posterior(t - 1, alpha(t - 1));
      });
      // The posterior sums to 1 but for rounding. Taking that out of Z once a span keeps it from growing with T.
      per_likelihood_.mantissa /= group().block_sum(group().leads() ? posterior : 0);
      end = begin;
    }
    write_partials(posterior);
    write_grad_interrupt();
  }

  /// From beta_t to beta_t-1, with the gradients of the step into t. `alpha` is that of t - 1.
  __device__ void step_back(int t, const Step& step, const Weight* alpha) {
    const Weight leave = problem_.resets.get()[sequence_.cell(t)].leave;
    const auto onward = [&](int c) { return step.emission * beta_.now[c]; };  // (7)

    const Weight* const entering = group().publish(onward(0));
    Weight restart = Weight::zero();
    sequence_.for_transitions(step, [&](int k, Weight transition) {
      const Weight through = transition * entering[k];
      restart = restart + through;  // (8)
      if (problem_.out.grad_transition != nullptr)
        add_grad_transition(t, k, to_float(leave * through * per_likelihood_));  // (11)
    });
    restart = normalised(group().from_leader(group().sum(restart)));

    double grad_interrupt = 0;
    sequence_.for_counts([&](int c) {
      const float stay = sequence_.stay(c);
      const Weight going_on = onward(min(c + 1, sequence_.counts - 1));
      beta_.next[c] = normalised(going_on * step.go_on(stay) + restart * step.reset(stay));  // (9)
      if (problem_.out.grad_stay == nullptr && problem_.out.grad_interrupt == nullptr) return;
      const Weight grad_go_on = alpha[c] * (going_on - restart) * per_likelihood_;  // (12)
      grad_stay()[c] += to_double(grad_go_on, 1 - step.interrupt);
      if (problem_.out.grad_interrupt != nullptr) grad_interrupt -= to_double(grad_go_on, stay);
    });
    beta_.flip(group());

    if (problem_.out.grad_interrupt == nullptr) return;
    grad_interrupt = group().sum(grad_interrupt);
    if (group().leads()) problem_.grad_interrupt.get()[sequence_.cell(t)] = grad_interrupt;
  }

  __device__ void add_grad_transition(int t, int k, float gradient) {
    const int modes = sequence_.modes;
    const int element = group().mode * modes + k;
    if (problem_.chain.transition_per_step == 0) {
      problem_.grad_transition.get()[element] += gradient;
    } else {
      static_cast<float*>(problem_.out.grad_transition)[sequence_.row(t) * modes * modes + element] = gradient;
    }
  }

  /// Equation (10), which the leader also returns.
  __device__ float write_posterior(int t, const Weight* alpha) {
    float posterior = 0;
    sequence_.for_counts([&](int c) { posterior += to_float(alpha[c] * beta_.now[c] * per_likelihood_); });
    posterior = group().sum(posterior);
    if (group().leads() && problem_.out.posterior != nullptr) {
      static_cast<float*>(problem_.out.posterior)[sequence_.row(t) * sequence_.modes + group().mode] = posterior;
    }
    return posterior;
  }

  __device__ void write_partials(float first_posterior) {
    const int modes = sequence_.modes;
    double* const by_stay = problem_.partials.get();
    double* const by_initial = by_stay + modes * sequence_.counts;
    double* const by_transition = by_initial + modes;
    sequence_.for_counts([&](int c) { by_stay[sequence_.states() + c] = grad_stay()[c]; });
    if (group().leads()) by_initial[group().mode] = first_posterior;
#pragma unroll 1
    for (int i = threadIdx.x; i < modes * modes; i += blockDim.x) by_transition[i] = problem_.grad_transition.get()[i];
  }

  /// The modes' shares are visible here: each span of the backward pass ended with a barrier.
  __device__ void write_grad_interrupt() {
    auto* const out = static_cast<float*>(problem_.out.grad_interrupt);
    const int modes = sequence_.modes;
    for (std::int64_t t = 1 + threadIdx.x; t < sequence_.length && out != nullptr; t += blockDim.x) {
      double sum = 0;
#pragma unroll 1
      for (int k = 0; k < modes; ++k) sum += problem_.grad_interrupt.get()[t * modes + k];
      out[sequence_.row(t)] = cut_off(sum, AMORE_MAX_GRADIENT);
    }
  }

  /// Completes the outputs that have a row for each step, of which a backward pass has visited the first `length`.
  __device__ void clear_other_rows(int length) {
    const amore_smoothed& out = problem_.out;
    const auto clear_rows = [&](void* array, int width, int first_written) {
      clear(static_cast<float*>(array), sequence_.row(0) * width, sequence_.row(min(length, first_written)) * width);
      clear(static_cast<float*>(array), sequence_.row(length) * width, sequence_.row(problem_.chain.steps) * width);
    };
    clear_rows(out.posterior, sequence_.modes, 0);
    clear_rows(out.grad_interrupt, 1, 1);
    if (problem_.chain.transition_per_step != 0) clear_rows(out.grad_transition, sequence_.modes * sequence_.modes, 1);
  }

  __device__ LaneGroup<kLanes>& group() { return sequence_.group; }
  __device__ double* grad_stay() const { return problem_.grad_stay.get() + sequence_.states(); }

  const Smoothing& problem_;
  Sequence<kLanes>& sequence_;
  Forward<kLanes> forward_;
  Rows beta_;
  Weight per_likelihood_{};  ///< 1 / Z
};

template <int kLanes>
__global__ void __launch_bounds__(kMostThreads, 1) forward_backward_kernel(const Smoothing problem) {
  Sequence<kLanes> sequence(problem.chain, problem.emissions);
  Smoother<kLanes>(problem, sequence).run();
}

}  // namespace
}  // namespace gpu

std::size_t Cuda::forward_backward_workspace(const amore_context&, const amore_chain& chain) const {
  Carver carver;
  const gpu::NarrowSmoothing narrow(carver, chain, {});
  gpu::BlockMemory memory(carver, chain.batch);
  [[maybe_unused]] const gpu::Smoothing problem(memory, narrow);
  return carver.bytes();
}

amore_status Cuda::forward_backward(const amore_context& context, const amore_chain& chain, const amore_smoothed& out,
                                    Gradients gradients) const {
  using namespace gpu;
  Carver carver(context.workspace);
  const NarrowSmoothing narrow(carver, chain, out);
  BlockMemory memory(carver, chain.batch);
  const Smoothing problem(memory, narrow);
  amore_status status = smooth_narrow(context, narrow);
  if (status != AMORE_OK) return status;
  status =
      launch_teams(context, memory, problem, forward_backward_kernel<kNarrowTeam>, forward_backward_kernel<kWarpSize>);
  if (status != AMORE_OK) return status;

  void* const shared_transition = chain.transition_per_step != 0 ? nullptr : out.grad_transition;
  const bool each = gradients == Gradients::kEach;
  return sum_partials(context, narrow.partials, narrow.cuts.windows * (each ? 1 : chain.batch),
                      {.first = {static_cast<float*>(out.grad_stay), chain.modes * chain.counts},
                       .second = {static_cast<float*>(out.grad_initial), chain.modes},
                       .third = {static_cast<float*>(shared_transition), chain.modes * chain.modes},
                       .limit = AMORE_MAX_GRADIENT,
                       .groups = each ? chain.batch : 1});
}

}  // namespace amore::kernels
