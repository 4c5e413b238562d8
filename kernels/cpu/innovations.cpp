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
#undef AMORE_LAMBDA
#define AMORE_LANES inline
#define AMORE_LAMBDA HWY_ATTR

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using innovations::kFarthest;
using innovations::kLowest;
using innovations::Plan;
using innovations::Product;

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
  }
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
#include "kernels/innovations/flow-inl.hpp"
#include "kernels/innovations/filter-inl.hpp"
// clang-format on

/// The groups of windows, shared among tasks by their number alone, so that sums come in a fixed order.
struct Batch {
  static constexpr std::int64_t kMostTasks = 32;

  Batch(Carver& carver, const amore_innovation_call& of, const amore_innovations_out& into)
      : call(of),
        out(into),
        plan(carver, call),
        groups(divide_up(call.windows, kLanes)),
        tasks(std::min(groups, kMostTasks)),
        columns(out.gradient != nullptr || out.gauss_newton != nullptr ? call.free_summands : 0),
        gradient_size(call.system.modes * columns),
        variance_size(call.system.modes * call.system.states),
        size(gradient_size + variance_size + (out.gauss_newton != nullptr ? columns * columns : 0)),
        sums(carver.take<double>(tasks * size)) {}

  const amore_innovation_call& call;
  const amore_innovations_out& out;
  Plan plan;
  std::int64_t groups, tasks, columns, gradient_size, variance_size, size;
  double* sums;  ///< [task, size]
};

template <int kStates>
class Worker {
 public:
  Worker(Carver& carver, const Batch& batch)
      : batch_(batch),
        memory_{carver.take<Real>(memory_size(batch))},
        filter_(memory_, batch.call, batch.out, batch.plan) {}

  void prepare() {}

  void operator()(std::int64_t task) {
    [[maybe_unused]] const FlushSubnormals flush;
    filter_.clear();
    for (std::int64_t group = task; group < batch_.groups; group += batch_.tasks) filter_.run(group * kLanes);
    const Sums& sums = filter_.sums();
    double* out = batch_.sums + task * batch_.size;
    for (std::int64_t i = 0; i < batch_.gradient_size; ++i) *out++ = total(sums.gradient[i]);
    for (std::int64_t i = 0; i < batch_.variance_size; ++i) *out++ = total(sums.grad_variance[i]);
    for (std::int64_t i = 0; batch_.out.gauss_newton != nullptr && i < batch_.columns; ++i) {
      for (std::int64_t j = i; j < batch_.columns; ++j) {
        out[i * batch_.columns + j] = out[j * batch_.columns + i] = total(sums.gauss_newton[i * sums.padded + j]);
      }
    }
  }

 private:
  static std::int64_t memory_size(const Batch& batch) {
    Memory memory;
    [[maybe_unused]] const Filter<kStates> filter(memory, batch.call, batch.out, batch.plan);
    return memory.used;
  }

  static double total(Real x) {
    double sum = 0;
    for (int i = 0; i < kLanes; ++i) sum += x[i];
    return sum;
  }

  const Batch& batch_;
  Memory memory_;
  Filter<kStates> filter_;
};

void innovations_on_target(Carver& carver, const amore_context& context, const amore_innovation_call& call,
                           const amore_innovations_out& out, bool only_measure) {
  const Batch batch(carver, call, out);
  const ThreadPool pool(carver, context, batch.tasks, measure<Worker<0>>(batch));
  if (only_measure) return;
  batch.plan.prepare(call);
  // Unrolled copies for the commonest sizes are worth their time to compile only on the wide targets.
  if constexpr (kLanes >= 4) {
    if (call.system.states == 1) pool.run<Worker<1>>(batch.tasks, batch);
    if (call.system.states == 2) pool.run<Worker<2>>(batch.tasks, batch);
    if (call.system.states == 3) pool.run<Worker<3>>(batch.tasks, batch);
  }
  if (kLanes < 4 || call.system.states > 3) pool.run<Worker<0>>(batch.tasks, batch);
  const auto write = [&](std::int64_t begin, std::int64_t count, double* array) {
    for (std::int64_t i = 0; array != nullptr && i < count; ++i) {
      array[i] = 0;
      for (std::int64_t task = 0; task < batch.tasks; ++task) array[i] += batch.sums[task * batch.size + begin + i];
    }
  };
  write(0, batch.gradient_size, out.gradient);
  write(batch.gradient_size, batch.variance_size, out.grad_process_variance);
  write(batch.gradient_size + batch.variance_size, batch.columns * batch.columns, out.gauss_newton);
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
