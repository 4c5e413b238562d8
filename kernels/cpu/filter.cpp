// The causal filter, one sequence in each lane. The equations are (1) to (4) of sweep-inl.hpp.
//
// A filter cannot know which of its unlikely states the future will need. So it first carries a lower and an upper
// bound on each in plain floats, and redoes a sequence in the wide range if those come apart. A state that is resumed
// or handed out has every logarithm exact, and takes the wide range at once.
#include <array>
#include <functional>

#include "kernels/cpu/cpu.hpp"
#include "kernels/cpu/parallel.hpp"
#include "kernels/cpu/targets.hpp"
#include "kernels/reference/sequence.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/cpu/filter.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/cpu/lanes-inl.hpp"
#include "kernels/cpu/numbers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

/// A number that underflow may have harmed, as two bounds on it.
struct Bounds {
  using Tag = Narrow::Tag;
  using Real = Narrow::Real;
  using Constant = Narrow::Constant;
  static constexpr int kLanes = Narrow::kLanes;
  static constexpr bool kExact = false;
  /// More than all that underflow can take from a mode in one step, if no transition's logarithm is above kMostLog.
  static constexpr float kLost = 0x1p-100F;
  static constexpr float kMostLog = 7;

  Bounds() = default;
  HWY_INLINE Bounds(Narrow least, Narrow most) : low(least), high(most) {}

  static Constant constant(double value) { return Narrow::constant(value); }
  static HWY_INLINE Bounds of(Real value) { return {value, value}; }
  static HWY_INLINE Bounds all(Constant value) { return of(hn::Set(Tag(), value)); }
  static HWY_INLINE Bounds zero() { return all(0); }
  static HWY_INLINE Bounds one() { return all(1); }
  static HWY_INLINE Bounds exp(Real x) {
    const Narrow high = Narrow::exp(x);
    const Narrow low = select(hn::Lt(x, hn::Set(Tag(), Narrow::kLeastLog)), Narrow::zero(), high);
    return {select(hn::Gt(x, hn::Set(Tag(), kMostLog)), Narrow::all(NAN), low), high};
  }
  double log(int lane) const { return low.log(lane); }

  /// False also for zero and for NaN.
  HWY_INLINE hn::Mask<Tag> is_tight() const {
    return hn::Lt(hn::Sub(high.value, low.value), hn::Mul(low.value, hn::Set(Tag(), 0x1p-21F)));
  }

  Narrow low, high;
};

HWY_INLINE Bounds operator*(Bounds a, Bounds b) { return {a.low * b.low, a.high * b.high}; }
HWY_INLINE Bounds operator+(Bounds a, Bounds b) { return {a.low + b.low, a.high + b.high}; }
HWY_INLINE Bounds mul_add(Bounds a, Bounds b, Bounds c) {
  return {mul_add(a.low, b.low, c.low), mul_add(a.high, b.high, c.high)};
}
HWY_INLINE Bounds settled(Bounds a) { return a; }
HWY_INLINE Bounds reciprocal(Bounds a) { return Bounds::of(real(reciprocal(a.low))); }
HWY_INLINE Bounds normaliser(Bounds a, Bounds::Real& exponents) {
  return Bounds::of(real(normaliser(a.high, exponents)));
}

/// Where subnormal numbers are not flushed, they may have been rounded up.
HWY_INLINE Bounds::Real real(Bounds a) {
  return hn::IfThenZeroElse(hn::Lt(a.low.value, hn::Set(Bounds::Tag(), std::numeric_limits<float>::min())),
                            a.low.value);
}

/// With what underflow may have taken from so many states.
HWY_INLINE Bounds widened(Bounds a, int states) {
  return {a.low, a.high + Narrow::all(Bounds::kLost * static_cast<float>(states))};
}
HWY_INLINE Wide widened(Wide a, int /*states*/) { return a; }

/// It takes the sequences that are `open` [B], and closes those that it has solved.
template <class Number>
class Filter {
 public:
  Filter(Carver& carver, const amore_chain& chain, const double* resume, const amore_filtered& out, bool* open)
      : chain_(chain),
        resume_(resume),
        out_(out),
        open_(open),
        modes_(chain.modes),
        counts_(chain.counts),
        states_(modes_ * counts_),
        stay_(carver.take<Constant>(states_)),
        reset_(carver.take<Constant>(states_)),
        state_(carver.take<Number>(states_)),
        factor_(carver.take<Number>(modes_)),
        shared_transition_(carver.take<Number>(modes_ * modes_)),
        log_emission_(carver.take<Real>(kStretch * modes_)),
        log_transition_(carver.take<Real>(kStretch * modes_ * modes_)),
        predicted_(carver.take<Real>(kStretch * modes_)),
        filtered_(carver.take<Real>(kStretch * modes_)) {}

  void prepare() {
    for (int s = 0; s < states_; ++s) {
      const double stay = static_cast<const float*>(chain_.stay)[s];
      stay_[s] = Number::constant(stay);
      reset_[s] = Number::constant(1 - stay);
    }
    for (int i = 0; i < modes_ * modes_ && chain_.transition_per_step == 0 && chain_.steps > 0; ++i) {
      shared_transition_[i] = Number::exp(hn::Set(d, static_cast<const float*>(chain_.log_transition)[i]));
    }
  }

  void operator()(std::int64_t task) {
    [[maybe_unused]] const FlushSubnormals flush;
    first_sequence_ = task * kLanes;
    const int lanes = static_cast<int>(std::min<std::int64_t>(kLanes, chain_.batch - first_sequence_));
    if (std::none_of(open_ + first_sequence_, open_ + first_sequence_ + lanes, std::identity())) return;
    start(lanes);
    const std::int64_t longest = *std::max_element(rows_.steps, rows_.steps + lanes);
    for (std::int64_t t = 0;; ++t) {
      for (int lane = 0; lane < lanes; ++lane) {
        if (rows_.steps[lane] == t && open_[first_sequence_ + lane]) finish(lane);
      }
      if (t == longest) break;
      const int step = t % kStretch;
      if (step == 0) load_stretch(t);
      Number predicted[AMORE_MAX_MODES];
      if (t > 0 || resume_ != nullptr) {
        predict(step, predicted);
      } else {
        for (int k = 0; k < modes_; ++k) predicted[k] = sum(state_ + k * counts_, counts_);
      }
      observe(step, predicted);
      if (step < kStretch - 1 && t < longest - 1) continue;
      rows_.store(predicted_, modes_, t - step, out_.predicted);
      rows_.store(filtered_, modes_, t - step, out_.filtered);
    }
  }

 private:
  using Real = typename Number::Real;
  using Tag = typename Number::Tag;
  using Constant = typename Number::Constant;
  static constexpr Tag d{};
  static constexpr int kLanes = Number::kLanes;

  static HWY_INLINE Number sum(const Number* values, int count) {
    Number total = Number::zero();
    for (int i = 0; i < count; ++i) total = total + values[i];
    return total;
  }

  static HWY_INLINE Number observed(Number state, Number factor) { return settled(widened(state, 1) * factor); }

  /// Each lane runs until its sequence ends or reads something undefined, which bounds notice by themselves.
  void start(int lanes) {
    rows_ = {};
    for (int lane = 0; lane < lanes; ++lane) {
      const reference::Sequence sequence(chain_, first_sequence_ + lane);
      std::int64_t& t = rows_.steps[lane];
      rows_.first[lane] = sequence.first_row;
      if (!open_[first_sequence_ + lane]) continue;
      while (t < sequence.length && !sequence.is_undefined(t, t == 0 && resume_ == nullptr))
        t = Number::kExact ? t + 1 : sequence.length;
    }
    const int first_counts = chain_.start_at_any_count != 0 ? counts_ : 1;
    const double log_share = -std::log(first_counts);
    for (int s = 0; s < states_; ++s) {
      const double log_initial = static_cast<const float*>(chain_.log_initial)[s / counts_];
      const double fresh = s % counts_ < first_counts ? log_initial + log_share : reference::kImpossible;
      state_[s] = Number::exp(from_lanes(d, [&](int lane) {
        return resume_ != nullptr ? resume_[(first_sequence_ + std::min(lane, lanes - 1)) * states_ + s] : fresh;
      }));
    }
    for (int k = 0; k < modes_; ++k) factor_[k] = Number::one();
    taken_ = {};
    failures_ = hn::Zero(d);
    mass_ = Number::one();
    exponents_ = hn::Zero(d);
  }

  void load_stretch(std::int64_t t) {
    rows_.load(chain_.log_emission, modes_, t, log_emission_);
    if (chain_.transition_per_step != 0) rows_.load(chain_.log_transition, modes_ * modes_, t, log_transition_);
    if (chain_.interrupt != nullptr) rows_.load(chain_.interrupt, 1, t, interrupt_);
  }

  void predict(int step, Number* predicted) {
    const Real probability = chain_.interrupt != nullptr ? interrupt_[step] : hn::Zero(d);
    const Number interrupt = Number::of(probability), uninterrupted = Number::of(hn::Sub(hn::Set(d, 1), probability));
    Number leaving[AMORE_MAX_MODES];
    for (int k = 0; k < modes_; ++k) {
      Number* state = state_ + k * counts_;
      const Constant *stay = stay_ + k * counts_, *reset = reset_ + k * counts_;
      const Number factor = factor_[k];
      const bool is_interrupted = chain_.interrupt != nullptr;
      Number ending = Number::zero(), going = Number::zero(), arriving = Number::zero();
      for (int c = 0, counts = counts_; c < counts; ++c) {
        const Number mass = observed(state[c], factor), onward = mass * Number::all(stay[c]);
        ending = mul_add(mass, Number::all(reset[c]), ending);
        going = going + onward;
        state[c] = arriving;
        arriving = is_interrupted ? onward * uninterrupted : onward;
      }
      state[counts_ - 1] = state[counts_ - 1] + arriving;
      leaving[k] = mul_add(interrupt, going, ending);
      predicted[k] = going * uninterrupted;
    }
    for (int k = 0; k < modes_; ++k) {
      Number entry = Number::zero();
      for (int j = 0; j < modes_; ++j) {
        const Number transition = chain_.transition_per_step != 0
                                      ? Number::exp(log_transition_[(step * modes_ + j) * modes_ + k])
                                      : shared_transition_[j * modes_ + k];
        entry = mul_add(leaving[j], transition, entry);
      }
      state_[k * counts_] = state_[k * counts_] + entry;
      predicted[k] = predicted[k] + entry;
    }
  }

  void observe(int step, const Number* predicted) {
    Number factor[AMORE_MAX_MODES], filtered[AMORE_MAX_MODES];
    const Real* logs = log_emission_ + step * modes_;
    Real largest = hn::Set(d, Number::kExact ? 0 : std::numeric_limits<float>::lowest());
    for (int k = 0; k < modes_ && !Number::kExact; ++k) largest = hn::Max(largest, logs[k]);
    Number total = Number::zero();
    for (int k = 0; k < modes_; ++k) {
      factor[k] = Number::exp(hn::Sub(logs[k], largest));
      total = mul_add(widened(predicted[k], counts_), factor[k], total);
    }
    const Number scale = normaliser(total, exponents_), expected = sum(predicted, modes_);
    if constexpr (!Number::kExact) account(largest, hn::And(total.is_tight(), expected.is_tight()));
    for (int k = 0; k < modes_; ++k) {
      factor_[k] = factor[k] * scale;
      filtered[k] = predicted[k] * factor_[k];
    }
    mass_ = sum(filtered, modes_);
    const Number per_predicted = reciprocal(expected), per_filtered = reciprocal(mass_);
    for (int k = 0; k < modes_; ++k) {
      predicted_[step * modes_ + k] = real(predicted[k] * per_predicted);
      filtered_[step * modes_ + k] = real(filtered[k] * per_filtered);
    }
  }

  /// Moves a step's scales into double precision, and notes the lanes whose bounds have come apart.
  HWY_INLINE void account(Real largest, hn::Mask<Tag> is_tight) {
    HWY_ALIGN hn::TFromD<Tag> logs[kLanes], powers[kLanes];
    hn::Store(largest, d, logs);
    hn::Store(exponents_, d, powers);
#pragma omp simd
    for (int lane = 0; lane < kLanes; ++lane) taken_[lane] += logs[lane] + std::numbers::ln2 * powers[lane];
    exponents_ = hn::Zero(d);
    failures_ = hn::IfThenElse(is_tight, failures_, hn::Set(d, 1));
  }

  void finish(int lane) const {
    const std::int64_t b = first_sequence_ + lane, steps = rows_.steps[lane];
    const double log_likelihood = taken_[lane] + mass_.log(lane) + std::numbers::ln2 * lane_of(d, exponents_, lane);
    const bool is_undefined = steps < reference::Sequence(chain_, b).length && !std::isinf(log_likelihood);
    if (!Number::kExact && (is_undefined || lane_of(d, failures_, lane) != 0)) return;
    open_[b] = false;
    if (out_.log_likelihood != nullptr) out_.log_likelihood[b] = is_undefined ? reference::kNotANumber : log_likelihood;
    const Number per_mass = reciprocal(mass_);
    for (int s = 0; s < states_ && out_.log_state != nullptr; ++s) {
      out_.log_state[b * states_ + s] =
          is_undefined ? reference::kImpossible : (observed(state_[s], factor_[s / counts_]) * per_mass).log(lane);
    }
    for (void* array : {out_.predicted, out_.filtered}) {
      if (array == nullptr) continue;
      std::fill_n(static_cast<float*>(array) + (rows_.first[lane] + steps) * modes_, (chain_.steps - steps) * modes_,
                  0);
    }
  }

  const amore_chain& chain_;
  const double* resume_;
  const amore_filtered& out_;
  bool* open_;
  int modes_;
  int counts_;
  int states_;
  Constant* stay_;
  Constant* reset_;
  Number* state_;   ///< as predicted for the last step,
  Number* factor_;  ///< whose scaled emissions [K] wait for the next pass over the states
  Number* shared_transition_;
  Real* log_emission_;  ///< this and the next four hold one stretch
  Real* log_transition_;
  Real* predicted_;
  Real* filtered_;
  Real interrupt_[kStretch];
  std::int64_t first_sequence_ = 0;
  LaneRows<Tag> rows_;
  Number mass_;
  Real exponents_;
  Real failures_;
  std::array<double, kLanes> taken_{};  ///< of the log-likelihood, beyond mass_ and exponents_
};

/// Takes the workspace from the carver, and runs the filter unless `out` is null.
void filter_on_target(Carver& carver, const amore_context& context, const amore_chain& chain, const double* resume,
                      const amore_filtered* out) {
  bool* const open = carver.take<bool>(chain.batch);
  const std::int64_t groups = divide_up(chain.batch, Wide::kLanes);
  const ThreadPool pool(carver, context, groups,
                        std::max(measure<Filter<Bounds>>(chain, resume, amore_filtered{}, open),
                                 measure<Filter<Wide>>(chain, resume, amore_filtered{}, open)));
  if (out == nullptr) return;
  std::fill_n(open, chain.batch, true);
  if (resume == nullptr && out->log_state == nullptr)
    pool.run<Filter<Bounds>>(divide_up(chain.batch, Bounds::kLanes), chain, resume, *out, open);
  if (std::any_of(open, open + chain.batch, std::identity())) pool.run<Filter<Wide>>(groups, chain, resume, *out, open);
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::kernels {
namespace cpu {

HWY_EXPORT(filter_on_target);
template <class... Arguments>
void dispatch_filter(Arguments&&... arguments) {
  HWY_DYNAMIC_DISPATCH(filter_on_target)(arguments...);
}

}  // namespace cpu

std::size_t Cpu::filter_workspace(const amore_context& context, const amore_chain& chain) const {
  Carver carver;
  cpu::dispatch_filter(carver, context, chain, nullptr, nullptr);
  return carver.bytes();
}

amore_status Cpu::filter(const amore_context& context, const amore_chain& chain, const double* resume,
                         const amore_filtered& out) const {
  Carver carver(context.workspace);
  cpu::dispatch_filter(carver, context, chain, resume, &out);
  return AMORE_OK;
}

}  // namespace amore::kernels
#endif
