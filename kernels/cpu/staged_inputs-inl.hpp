// The inputs of a group of windows, out of log space and laid out by lane, and the way back for its outputs. Both
// cross over a stretch at a time, and the backward pass reads what the forward pass left.
#if defined(AMORE_KERNELS_CPU_STAGED_INPUTS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_STAGED_INPUTS_INL
#undef AMORE_KERNELS_CPU_STAGED_INPUTS_INL
#else
#define AMORE_KERNELS_CPU_STAGED_INPUTS_INL
#endif

#include "kernels/cpu/group-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

template <class Number>
class StagedInputs {
 public:
  using Real = typename Number::Real;

  StagedInputs(Carver& carver, const amore_chain& problem, std::int64_t most_steps)
      : chain(problem),
        modes(chain.modes),
        square(modes * modes),
        per_step(chain.transition_per_step != 0),
        factor(carver.take<Number>(most_steps * modes)),
        scale(carver.take<Number>(most_steps)),
        transition(carver.take<Number>((per_step ? most_steps : 1) * square)),
        interrupt(chain.interrupt != nullptr ? carver.take<Number>(most_steps) : nullptr),
        uninterrupted(chain.interrupt != nullptr ? carver.take<Number>(most_steps) : nullptr),
        staged_modes(carver.take<Real>(kStretch * modes)),
        staged_interrupt(carver.take<Real>(kStretch)) {}

  HWY_NOINLINE void load(Group<Number>& group, std::int64_t t) const {
    load_emissions(group, t);
    if (per_step || t == 0) load_transitions(group, t);
    if (interrupt == nullptr) return;
    group.rows.load(chain.interrupt, 1, t, staged_interrupt);
    for (int i = 0; i < kStretch; ++i) {
      interrupt[t + i] = Number::of(staged_interrupt[i]);
      uninterrupted[t + i] = Number::of(hn::Sub(hn::Set(d, 1), staged_interrupt[i]));
    }
  }

  HWY_NOINLINE void store(const Group<Number>& group, std::int64_t t, const amore_smoothed& out) const {
    group.rows.store(staged_modes, modes, t, out.posterior);
    if (interrupt != nullptr) group.rows.store(staged_interrupt, 1, t, out.grad_interrupt);
    if (!per_step) return;
    const Number* gradient = transition + t * square;
    group.rows.write(out.grad_transition, square, t,
                     [gradient](int i) AMORE_INLINE_LAMBDA { return without_floor(gradient[i]); });
  }

  /// At each step of the forward pass.
  HWY_NOINLINE void fetch_inputs(const Group<Number>& group, std::int64_t t) const {
    const int place = t % kStretch;
    group.rows.fetch_ahead(chain.log_emission, modes, t - place + kStretch, place);
    if (per_step) group.rows.fetch_ahead(chain.log_transition, square, t - place + kStretch, place);
  }

  /// At each step of the backward pass.
  HWY_NOINLINE void fetch_outputs(const Group<Number>& group, std::int64_t t, const amore_smoothed& out) const {
    const int place = t % kStretch;
    group.rows.fetch_ahead(out.posterior, modes, t - place, place);
    if (per_step) group.rows.fetch_ahead(out.grad_transition, square, t - place, place);
  }

  const amore_chain& chain;
  const int modes;
  const int square;
  const bool per_step;
  Number* const factor;          ///< [steps, K]: the emissions, which the forward pass multiplies by `scale`
  Number* const scale;           ///< [steps]
  Number* const transition;      ///< [K, K], or [steps, K, K] which the backward pass turns into their gradients
  Number* const interrupt;       ///< [steps], or null
  Number* const uninterrupted;   ///< [steps]: 1 - interrupt
  Real* const staged_modes;      ///< [kStretch, K]: log-emissions on the way in, posteriors on the way out
  Real* const staged_interrupt;  ///< [kStretch]: interrupts, and then their gradients

 private:
  static constexpr typename Number::Tag d{};

  /// In the narrow range, each step's largest is taken out first.
  HWY_INLINE void load_emissions(Group<Number>& group, std::int64_t t) const {
    const int count = modes;
    Real* logs = staged_modes;
    group.rows.load(chain.log_emission, count, t, logs);
    Real largest[kStretch];
    for (Real& value : largest) value = hn::Set(d, Number::kExact ? 0 : std::numeric_limits<float>::lowest());
    if constexpr (!Number::kExact) {
      for (int k = 0; k < count; ++k) {
        for (int i = 0; i < kStretch; ++i) largest[i] = hn::Max(largest[i], logs[i * count + k]);
      }
      group.add_to_log_likelihood(largest, kStretch);
    }
    Number* emission = factor + t * count;
    for (const Real& shift : largest) {
      for (int k = 0; k < count; ++k) *emission++ = Number::exp(hn::Sub(*logs++, shift));
    }
  }

  HWY_INLINE void load_transitions(Group<Number>& group, std::int64_t t) const {
    Number* matrices = transition + t * square;
    Real largest = hn::Zero(d);
    const auto take = [&largest, matrices](int i, Real log) AMORE_INLINE_LAMBDA {
      largest = hn::Max(largest, log);
      matrices[i] = Number::exp(log);
    };
    if (per_step) {
      group.rows.read(chain.log_transition, square, t, take);
    } else {
      for (int i = 0; i < square; ++i) take(i, hn::Set(d, static_cast<const float*>(chain.log_transition)[i]));
    }
    const Number too_much = Number::all(Number::constant(Narrow::kMostExposure));
    group.exposure.add(select(hn::Gt(largest, hn::Set(d, Narrow::kMostLog)), too_much, Number::zero()));
  }
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
