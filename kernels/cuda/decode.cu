// The causal filter and the most probable path. Both follow equations (1) to (6) of chain.cuh.
#include "kernels/cuda/backend.hpp"
#include "kernels/cuda/chain.cuh"

namespace amore::kernels {
namespace gpu {
namespace {

// ---- The filter ----------------------------------------------------------------------------------------------------
//
//   (13) mass_t(k) = sum_c predicted_t(k, c).
//
// The predicted mode is mass_t, and the filtered one mass_t e_t, each divided by its sum over the modes. That division
// would cost each step a second barrier, so it is done afterwards, for all steps at once.

struct Filtering {
  Filtering(BlockMemory& memory, const amore_chain& problem, const double* resumed, const amore_filtered& outputs)
      : chain(problem),
        resume(resumed),
        out(outputs),
        alpha(memory.take_fast<Weight>(2 * chain.modes * chain.counts)),
        emissions(memory.take<Weight>(chain.steps * chain.modes)),
        mass(memory.take<Weight>(chain.steps * chain.modes)) {}

  amore_chain chain;
  const double* resume;
  amore_filtered out;
  FastArray<Weight> alpha;       ///< [2, K, D]
  BlockArray<Weight> emissions;  ///< [T, K]
  BlockArray<Weight> mass;       ///< [T, K]
};

/// Writes row `row` of both outputs from step t's masses, or zeros where those are impossible or undefined.
/// Returns whether they are impossible.
__device__ bool write_modes(const Filtering& problem, std::int64_t row, int t) {
  const int modes = problem.chain.modes;
  const Weight* const mass = problem.mass.get() + std::int64_t{t} * modes;
  const Weight* const emission = problem.emissions.get() + std::int64_t{t} * modes;
  Weight before = Weight::zero();
  Weight after = Weight::zero();
#pragma unroll 1
  for (int k = 0; k < modes; ++k) {
    before = before + mass[k];
    after = after + normalised(mass[k] * emission[k]);
  }
  const auto write = [&](void* out, int k, Weight part, Weight whole) {
    const bool defined = whole.mantissa > 0 && !isnan(after.mantissa);
    if (out != nullptr) static_cast<float*>(out)[row * modes + k] = defined ? to_float(part * reciprocal(whole)) : 0;
  };
#pragma unroll 1
  for (int k = 0; k < modes; ++k) {
    write(problem.out.predicted, k, mass[k], before);
    write(problem.out.filtered, k, mass[k] * emission[k], after);
  }
  return after.mantissa == 0;
}

template <int kLanes>
__global__ void __launch_bounds__(kMostThreads, 1) filter_kernel(const Filtering problem) {
  const amore_filtered& out = problem.out;
  Sequence<kLanes> sequence(problem.chain, problem.emissions);
  Forward<kLanes> forward(sequence, problem.alpha);
  const std::int64_t first_state = std::int64_t{blockIdx.x} * sequence.modes * sequence.counts + sequence.states();
  const double taken = sequence.weigh_emissions();

  const auto observe = [&](int t, Weight emission, auto predicted) {
    Weight mass = Weight::zero();
    forward.assign([&](int c) {
      const Weight weight = predicted(c);
      mass = mass + weight;
      return weight * emission;  // (5)
    });
    mass = sequence.group.sum(mass);  // (13)
    if (sequence.group.leads()) problem.mass.get()[sequence.cell(t)] = mass;
  };

  const bool resumes = problem.resume != nullptr;
  forward.assign([&](int c) { return resumes ? exp_weight(problem.resume[first_state + c]) : sequence.initial(c); });
  if (!resumes && sequence.length > 0) observe(0, sequence.emission(0), [&](int c) { return forward.alpha(c); });
  sequence.for_steps(resumes ? 0 : 1, sequence.length, Direction::forward, [&](int t, const Step& step) {
    const Weight enter = forward.resets(step).enter;
    observe(t, step.emission, [&](int c) { return forward.predicted(step, enter, c); });
  });
  const Weight likelihood = sequence.length > 0 ? forward.total() : Weight::one();  // Its barrier publishes the masses.

  if (out.log_state != nullptr) {
    sequence.for_counts([&](int c) {
      const Weight alpha = forward.alpha(c);
      out.log_state[first_state + c] = likelihood.mantissa > 0 ? log_of(alpha * reciprocal(likelihood)) : -INFINITY;
    });
  }

  // The filter is causal: once a sequence is impossible, a later NaN does not change that.
  int impossible = 0;
  for (int t = threadIdx.x; t < sequence.length; t += blockDim.x)
    impossible += write_modes(problem, sequence.row(t), t);
  const double log_likelihood = sequence.group.block_sum(impossible) > 0 ? -INFINITY : taken + log_of(likelihood);
  if (threadIdx.x == 0 && out.log_likelihood != nullptr) out.log_likelihood[blockIdx.x] = log_likelihood;

  const std::int64_t end = sequence.row(problem.chain.steps) * sequence.modes;
  clear(static_cast<float*>(out.predicted), sequence.row(sequence.length) * sequence.modes, end);
  clear(static_cast<float*>(out.filtered), sequence.row(sequence.length) * sequence.modes, end);
}

// ---- Viterbi -------------------------------------------------------------------------------------------------------
//
// The same recursion with the best term in place of each sum. Only a mode's first and last counts can be reached from
// more than one state, so the way back takes two indices for each mode and step.

/// A path's weight, and the state k D + c that it comes from.
struct Candidate {
  Weight weight;
  int state;

  __device__ static Candidate none() { return {Weight::zero(), INT_MAX}; }
};

/// The better of two, the lower state on a tie, and a NaN before all. As an addition, it lets a LaneGroup take maxima.
__device__ Candidate operator+(Candidate a, Candidate b) {
  const float lead = (a.weight - b.weight).mantissa;
  return lead > 0 || (lead == 0 && a.state < b.state) || isnan(a.weight.mantissa) ? a : b;
}

struct Origin {
  int of_first;
  int of_last;
};

struct Decoding {
  Decoding(BlockMemory& memory, const amore_chain& problem, const BestPath& outputs)
      : chain(problem),
        out(outputs),
        best(memory.take_fast<Weight>(2 * chain.modes * chain.counts)),
        origins(memory.take_fast<Origin>(chain.steps * chain.modes)),
        emissions(memory.take<Weight>(chain.steps * chain.modes)) {}

  amore_chain chain;
  BestPath out;
  FastArray<Weight> best;        ///< [2, K, D]
  FastArray<Origin> origins;     ///< [T, K]
  BlockArray<Weight> emissions;  ///< [T, K]
};

template <int kLanes>
__device__ void extend_paths(Sequence<kLanes>& sequence, Forward<kLanes>& best, const Step& step, Origin& origin) {
  LaneGroup<kLanes>& group = sequence.group;
  const int first = group.mode * sequence.counts;
  const int last = sequence.counts - 1;

  Candidate leave = Candidate::none();
  sequence.for_counts([&](int c) {
    leave = leave + Candidate{best.alpha(c) * step.reset(sequence.stay(c)), first + c};  // (2)
  });

  const Candidate* const leaving = group.publish(group.sum(leave));
  Candidate enter = Candidate::none();
  sequence.for_transitions(step, [&](int j, Weight transition) {
    Weight weight = normalised(leaving[j].weight * transition);
    // With one count, going on and resetting into the same mode are the same step of a path.
    if (last == 0 && j == group.mode) weight = weight + best.going_on(step, 0);
    enter = enter + Candidate{weight, leaving[j].state};  // (3)
  });
  enter = group.sum(enter);
  if (group.leads()) origin.of_first = enter.state;

  best.assign([&](int c) {
    Candidate arriving = c == 0 ? enter : Candidate{best.going_on(step, c - 1), first + c - 1};  // (4)
    if (c == last && c > 0) {
      arriving = arriving + Candidate{best.going_on(step, c), first + c};
      origin.of_last = arriving.state;
    }
    return arriving.weight * step.emission;  // (5)
  });
}

/// Each step back depends on the one after it, so this is work for one thread.
__device__ void trace_back(const Decoding& problem, int length, int state, std::int32_t* modes) {
  const int counts = problem.chain.counts;
#pragma unroll 1
  for (int t = length - 1; t > 0; --t) {
    const int mode = modes[t] = state / counts;
    const int count = state % counts;
    const Origin* const origin = problem.origins.get() + std::int64_t{t} * problem.chain.modes + mode;
    state = count == 0 ? origin->of_first : count == counts - 1 ? origin->of_last : state - 1;
  }
  modes[0] = state / counts;
}

template <int kLanes>
__global__ void __launch_bounds__(kMostThreads, 1) viterbi_kernel(const Decoding problem) {
  const BestPath& out = problem.out;
  Sequence<kLanes> sequence(problem.chain, problem.emissions);
  const double taken = sequence.weigh_emissions();

  Candidate end{Weight::one(), 0};
  if (sequence.length > 0) {
    Forward<kLanes> best(sequence, problem.best);
    best.start();
    sequence.for_steps(1, sequence.length, Direction::forward, [&](int t, const Step& step) {
      extend_paths(sequence, best, step, problem.origins.get()[sequence.cell(t)]);
    });
    end = Candidate::none();
    sequence.for_counts([&](int c) {
      end = end + Candidate{best.alpha(c), sequence.group.mode * sequence.counts + c};
    });
    end = sequence.group.block_sum(end);  // (6); its barrier also publishes the origins.
  }

  const int traced = end.weight.mantissa > 0 ? sequence.length : 0;
  clear(out.modes, sequence.row(traced), sequence.row(problem.chain.steps));
  if (threadIdx.x != 0) return;
  if (out.log_probability != nullptr) out.log_probability[blockIdx.x] = taken + log_of(end.weight);
  if (out.modes != nullptr && traced > 0) trace_back(problem, traced, end.state, out.modes + sequence.row(0));
}

}  // namespace
}  // namespace gpu

std::size_t Cuda::filter_workspace(const amore_context&, const amore_chain& chain) const {
  return gpu::workspace_of<gpu::Filtering>(chain.batch, chain, nullptr, amore_filtered{});
}

amore_status Cuda::filter(const amore_context& context, const amore_chain& chain, const double* resume,
                          const amore_filtered& out) const {
  using namespace gpu;
  Carver carver(context.workspace);
  BlockMemory memory(carver, chain.batch);
  const Filtering problem(memory, chain, resume, out);
  return launch_teams(context, memory, problem, filter_kernel<kNarrowTeam>, filter_kernel<kWarpSize>);
}

std::size_t Cuda::viterbi_workspace(const amore_context&, const amore_chain& chain) const {
  return gpu::workspace_of<gpu::Decoding>(chain.batch, chain, BestPath{});
}

amore_status Cuda::viterbi(const amore_context& context, const amore_chain& chain, const BestPath& out) const {
  using namespace gpu;
  Carver carver(context.workspace);
  BlockMemory memory(carver, chain.batch);
  const Decoding problem(memory, chain, out);
  return launch_teams(context, memory, problem, viterbi_kernel<kNarrowTeam>, viterbi_kernel<kWarpSize>);
}

}  // namespace amore::kernels
