// The innovations kernel with one window in each lane. kernels/innovations/ holds the recursion.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "kernels/cpu/cpu.hpp"
#include "kernels/cpu/parallel.hpp"
#include "kernels/cpu/targets.hpp"
#include "kernels/innovations/plan.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/cpu/innovations.cpp"
// clang-format off
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

#undef AMORE_LANES
#undef AMORE_RARE
#undef AMORE_LAMBDA
#define AMORE_LANES inline
#define AMORE_RARE HWY_NOINLINE
#define AMORE_LAMBDA HWY_ATTR

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using namespace innovations;

constexpr hn::ScalableTag<double> dd;
constexpr int kLanes = hn::MaxLanes(dd);

// The compiler's own vectors have the operators of a double, so the recursion reads the same on a GPU. Unlike
// Highway's they alias nothing else, so a store does not make the compiler load every pointer again.
using Real = double __attribute__((vector_size(kLanes * sizeof(double))));
using Mask = decltype(Real{} < 0);
using Array = Real*;

struct Memory {
  Array take(std::int64_t count) {
    const std::int64_t first = std::exchange(used, used + count);
    return base != nullptr ? base + first : nullptr;
  }

  Array base = nullptr;  ///< Null when only measuring.
  std::int64_t used = 0;
};

HWY_INLINE Real all(double x) { return x - Real{}; }
HWY_INLINE double lane(Real x, int i) { return x[i]; }

template <class Value, std::size_t... kLane>
HWY_INLINE Real by_lane(Value value, std::index_sequence<kLane...> /*lanes*/) {
  return Real{static_cast<double>(value(kLane))...};
}

template <class Value>
HWY_INLINE Real by_lane(Value value) {
  return by_lane(value, std::make_index_sequence<kLanes>());
}

template <class To, class From>
HWY_INLINE To same_bits(From from) {
  To to;
  hwy::CopyBytes<sizeof(To)>(&from, &to);
  return to;
}

using Doubles = hn::Vec<decltype(dd)>;
HWY_INLINE bool any(Mask mask) { return !hn::AllFalse(dd, hn::MaskFromVec(same_bits<Doubles>(mask))); }
HWY_INLINE Real sqrt_of(Real x) { return same_bits<Real>(hn::Sqrt(same_bits<Doubles>(x))); }
/// For a positive, finite argument.
HWY_INLINE Real log_of(Real x) { return same_bits<Real>(hn::Log(dd, same_bits<Doubles>(x))); }
/// For an argument of at most 0.
HWY_INLINE Real exp_of(Real x) { return same_bits<Real>(hn::Exp(dd, same_bits<Doubles>(x > -700 ? x : all(-700)))); }

/// Highway's functions are good in a limited range and lose NaN, so the rest goes to the C library.
HWY_NOINLINE Real elementary(int operation, Real a, Real b) {
  const auto x = same_bits<Doubles>(a);
  if (!any(!(a < 700 && a > -700))) {
    if (operation == AMORE_OP_SIN) return same_bits<Real>(hn::Sin(dd, x));
    if (operation == AMORE_OP_COS) return same_bits<Real>(hn::Cos(dd, x));
    if (operation == AMORE_OP_EXP) return same_bits<Real>(hn::Exp(dd, x));
    if (operation == AMORE_OP_TANH) return same_bits<Real>(hn::Tanh(dd, x));
  }
  if (operation == AMORE_OP_LOG && !any(!(a > 1e-300 && a < 1e300))) return log_of(a);
  return by_lane([&](int i) HWY_ATTR {
    // clang-format off
    switch (operation) {
      case AMORE_OP_POWER: return std::pow(a[i], b[i]);
      case AMORE_OP_SIN:   return std::sin(a[i]);
      case AMORE_OP_COS:   return std::cos(a[i]);
      case AMORE_OP_TAN:   return std::tan(a[i]);
      case AMORE_OP_ATAN:  return std::atan(a[i]);
      case AMORE_OP_TANH:  return std::tanh(a[i]);
      case AMORE_OP_EXP:   return std::exp(a[i]);
      default:             return std::log(a[i]);
    }
    // clang-format on
  });
}

// clang-format off
#include "kernels/innovations/numbers-inl.hpp"
#include "kernels/innovations/flow-inl.hpp"
#include "kernels/innovations/rows-inl.hpp"
#include "kernels/innovations/sums-inl.hpp"
#include "kernels/innovations/filter-inl.hpp"
// clang-format on

/// The groups of windows, shared among tasks by their number alone, so that sums come in a fixed order.
struct Batch {
  static constexpr std::int64_t kMostTasks = 32;

  Batch(Carver& carver, const amore_innovation_call& of, const amore_innovations_out& into)
      : call(of),
        out(into),
        plan(carver, call, out),
        groups(divide_up(call.windows, kLanes)),
        tasks(std::min(groups, kMostTasks)),
        layout(Filter<0>(room, call, out, plan).sums()),
        partials(carver.take<double>(tasks * layout.size())) {}

  const amore_innovation_call& call;
  const amore_innovations_out& out;
  Plan plan;
  std::int64_t groups, tasks;
  Memory room;       ///< Has measured what a filter takes. One with unrolled loops takes no more.
  Sums layout;       ///< Without memory.
  double* partials;  ///< [task, sum]
};

template <int kStates>
class Worker {
 public:
  Worker(Carver& carver, const Batch& batch)
      : batch_(batch),
        memory_{carver.take<Real>(batch.room.used)},
        filter_(memory_, batch.call, batch.out, batch.plan) {}

  void prepare() {}

  void operator()(std::int64_t task) {
    [[maybe_unused]] const FlushSubnormals flush;
    filter_.clear();
    for (std::int64_t group = task; group < batch_.groups; group += batch_.tasks) filter_.run(group * kLanes);
    Sums& sums = filter_.sums();
    sums.flush();
    for (int i = 0, size = sums.size(); i < size; ++i) {
      double total = 0;
      for (int j = 0; j < kLanes; ++j) total += sums.totals()[i][j];
      batch_.partials[task * size + i] = total;
    }
  }

 private:
  const Batch& batch_;
  Memory memory_;
  Filter<kStates> filter_;
};

/// Unrolled copies for the commonest numbers of states are worth their time to compile only on the wide targets.
template <int kStates = (kLanes >= 4 ? 4 : 0)>
void run_tasks(const ThreadPool& pool, const Batch& batch) {
  if constexpr (kStates > 0) {
    if (batch.call.system.states != kStates) return run_tasks<kStates - 1>(pool, batch);
  }
  pool.run<Worker<kStates>>(batch.tasks, batch);
}

void innovations_on_target(Carver& carver, const amore_context& context, const amore_innovation_call& call,
                           const amore_innovations_out& out, bool only_measure) {
  const Batch batch(carver, call, out);
  Carver each;
  each.take<Real>(batch.room.used);
  const ThreadPool pool(carver, context, batch.tasks, each.bytes());
  if (only_measure) return;
  for (int k = 0; k < call.system.modes; ++k) batch.plan.prepare_mode(call.system, k);
  batch.plan.prepare_densities(call);
  run_tasks(pool, batch);
  for (int i = 0, size = batch.layout.size(); i < batch.layout.outputs(); ++i) {
    double* output = batch.layout.destination(out, i);
    if (output == nullptr) continue;
    const double* partials = batch.partials + batch.layout.source(i);
    *output = 0;
    for (std::int64_t task = 0; task < batch.tasks; ++task) *output += partials[task * size];
  }
}

}  // namespace
}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::kernels {
namespace cpu {

HWY_EXPORT(innovations_on_target);

/// Returns the size of the workspace, which is all that it does without one.
std::size_t dispatch(const amore_context& context, void* workspace, const amore_innovation_call& call,
                     const amore_innovations_out& out) {
  Carver carver = workspace != nullptr ? Carver(workspace) : Carver();
  HWY_DYNAMIC_DISPATCH(innovations_on_target)(carver, context, call, out, workspace == nullptr);
  return carver.bytes();
}

}  // namespace cpu

std::size_t Cpu::innovations_workspace(const amore_context& context, const amore_innovation_call& call,
                                       const amore_innovations_out& out) const {
  return cpu::dispatch(context, nullptr, call, out);
}

amore_status Cpu::innovations(const amore_context& context, const amore_innovation_call& call,
                              const amore_innovations_out& out) const {
  cpu::dispatch(context, context.workspace, call, out);
  return AMORE_OK;
}

}  // namespace amore::kernels
#endif
