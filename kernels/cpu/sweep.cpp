// Compiles the sweep for each instruction set, and picks one at run time.
#include "kernels/cpu/targets.hpp"
#include "kernels/cpu/windows.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/cpu/sweep.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/cpu/one_count-inl.hpp"
#include "kernels/cpu/sweep-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

template <class Number>
std::size_t bytes_on(const SweepPlan& plan) {
  const std::span<Window* const> none;
  return plan.chain.counts == 1 ? measure<Sweep<Number, OneCount<Number>>>(plan, none)
                                : measure<Sweep<Number, Counts<Number>>>(plan, none);
}

/// Where there are registers for all its modes, an ordinary hidden Markov model gets loops of a fixed length.
template <class Number>
constexpr int kMostPlainModes = !Number::kExact && Number::kLanes >= 16 ? 8 : 0;

template <class Number, int kModes = kMostPlainModes<Number>>
void sweep_on(const SweepPlan& plan, std::span<Window* const> windows, const ThreadPool& pool) {
  const amore_chain& chain = plan.chain;
  const std::int64_t groups = divide_up(std::ssize(windows), Number::kLanes);
  if constexpr (kModes > 1) {
    if (chain.modes != kModes || chain.counts != 1 || chain.transition_per_step != 0 || chain.interrupt != nullptr) {
      return sweep_on<Number, kModes - 1>(plan, windows, pool);
    }
    pool.run<Sweep<Number, OneCount<Number, kModes>>>(groups, plan, windows);
  } else if (chain.counts == 1) {
    pool.run<Sweep<Number, OneCount<Number>>>(groups, plan, windows);
  } else {
    pool.run<Sweep<Number, Counts<Number>>>(groups, plan, windows);
  }
}

std::size_t bytes_on_target(const SweepPlan& plan) { return std::max(bytes_on<Narrow>(plan), bytes_on<Wide>(plan)); }

void sweep_on_target(Range range, const SweepPlan& plan, std::span<Window* const> windows, const ThreadPool& pool) {
  if (range == Range::kNarrow) return sweep_on<Narrow>(plan, windows, pool);
  sweep_on<Wide>(plan, windows, pool);
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::kernels::cpu {

HWY_EXPORT(bytes_on_target);
HWY_EXPORT(sweep_on_target);

std::size_t sweep_bytes(const SweepPlan& plan) { return HWY_DYNAMIC_DISPATCH(bytes_on_target)(plan); }

void sweep(Range range, const SweepPlan& plan, std::span<Window* const> windows, const ThreadPool& pool) {
  HWY_DYNAMIC_DISPATCH(sweep_on_target)(range, plan, windows, pool);
}

}  // namespace amore::kernels::cpu
#endif
