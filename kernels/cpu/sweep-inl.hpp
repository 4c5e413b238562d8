// Forward and backward over a group of windows, one in each lane. This is the switching half of the recursion;
// `Durations` (Counts or OneCount) is the half inside the modes. With interrupt i, transitions A and emissions e:
//
//   (1)  leaving(j)   = ending(j) + i going(j)
//   (2)  entry(k)     = sum_j leaving(j) A(j, k)
//   (3)  predicted(k) = entry(k) + (1 - i) going(k)
//   (4)  f(k)         = e(k) 2^-n, where the power of two keeps sum_k predicted(k) f(k) in [1, 2)
//   (5)  arrival(k)   = f(k) beta(k, 1)
//   (6)  restart(j)   = sum_k A(j, k) arrival(k)
//   (7)  d log L / d log A(j, k) = leaving(j) A(j, k) arrival(k)
//   (8)  d log L / d i           = sum_k going(k) restart(k) - onward(k)
//
// A lane whose window has ended runs on with f = 1 and no entries, and a reset is then worth as much as going on. So
// its steps change nothing, and no loop over counts needs a mask.
#if defined(AMORE_KERNELS_CPU_SWEEP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_SWEEP_INL
#undef AMORE_KERNELS_CPU_SWEEP_INL
#else
#define AMORE_KERNELS_CPU_SWEEP_INL
#endif

#include "kernels/cpu/counts-inl.hpp"
#include "kernels/cpu/group-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

template <class Number, class Durations>
class Sweep {
 public:
  Sweep(Carver& carver, const SweepPlan& plan, std::span<Window* const> windows)
      : chain_(plan.chain),
        out_(plan.out),
        windows_(windows),
        modes_(chain_.modes),
        square_(modes_ * modes_),
        per_step_(chain_.transition_per_step != 0),
        most_steps_(round_up(plan.most_steps, kStretch)),
        durations_(carver, chain_, most_steps_),
        trail_{.modes = modes_,
               .factor = carver.take<Number>(most_steps_ * modes_),
               .interrupt = chain_.interrupt != nullptr ? carver.take<Number>(most_steps_) : nullptr,
               .uninterrupted = chain_.interrupt != nullptr ? carver.take<Number>(most_steps_) : nullptr},
        scale_(carver.take<Number>(most_steps_)),
        transition_(carver.take<Number>((per_step_ ? most_steps_ : 1) * square_)),
        grad_shared_(carver.take<Number>(square_)),
        staged_modes_(carver.take<Real>(kStretch * modes_)),
        staged_squares_(carver.take<Real>(kStretch * square_)),
        sums_(carver.take<Real>(SumLayout(chain_).size)) {}

  void prepare() { durations_.prepare(); }

  void operator()(std::int64_t task) {
    [[maybe_unused]] const FlushSubnormals flush;
    Group<Number> group(chain_, windows_.subspan(task * Number::kLanes));
    const std::int64_t steps = round_up(group.longest, Durations::kBlock);

    group.start(durations_.alpha(0));
    if (!per_step_) load_shared_transition(group);
    for (std::int64_t t = 0; t < steps; ++t) {
      if (t % kStretch == 0) load_stretch(group, t);
      step_forward(group, t);
    }
    group.turn(durations_.alpha(steps), durations_.beta());

    durations_.start_backward();
    for (int i = 0; i < square_; ++i) grad_shared_[i] = Number::zero();
    for (std::int64_t t = steps - 1; t >= 0; --t) {
      step_back(group, t);
      if (t % kStretch == 0) store_stretch(group, t);
    }

    const SumLayout layout(chain_);
    if (out_.grad_stay != nullptr) durations_.stay_gradient(steps, sums_ + layout.stay);
    for (int i = 0; i < square_ && !per_step_; ++i) {
      sums_[layout.transition + i] = without_floor(grad_shared_[i] * transition_[i]);
    }
    group.finish(durations_.alpha(0), durations_.beta(), sums_, out_);
  }

 private:
  using Real = typename Number::Real;
  static constexpr typename Number::Tag d{};

  const Number* transition(std::int64_t t) const { return transition_ + (per_step_ ? t * square_ : 0); }

  void load_shared_transition(Group<Number>& group) {
    for (int i = 0; i < square_; ++i) {
      staged_squares_[i] = hn::Set(d, static_cast<const float*>(chain_.log_transition)[i]);
    }
    exponentiate(group, square_, transition_);
  }

  void exponentiate(Group<Number>& group, int count, Number* HWY_RESTRICT transitions) const {
    const Real* HWY_RESTRICT logs = staged_squares_;
    Real largest = hn::Zero(d);
    for (int i = 0; i < count; ++i) {
      largest = hn::Max(largest, logs[i]);
      transitions[i] = Number::exp(logs[i]);
    }
    group.exposure.add(select(hn::Gt(largest, hn::Set(d, Narrow::kMostLog)), too_much(), Number::zero()));
  }

  static HWY_INLINE Number too_much() { return Number::all(Number::constant(Narrow::kMostExposure)); }

  HWY_NOINLINE void load_stretch(Group<Number>& group, std::int64_t t) {
    const int modes = modes_;
    group.inputs.load(chain_.log_emission, modes, t, staged_modes_);
    for (int step = 0; step < kStretch; ++step) {
      const Real* HWY_RESTRICT logs = staged_modes_ + step * modes;
      Number* HWY_RESTRICT emission = trail_.factor + (t + step) * modes;
      Real largest = hn::Zero(d);
      if constexpr (!Number::kExact) {
        largest = hn::Set(d, std::numeric_limits<float>::lowest());
        for (int k = 0; k < modes; ++k) largest = hn::Max(largest, logs[k]);
        group.add_to_log_likelihood(largest);
      }
      for (int k = 0; k < modes; ++k) emission[k] = Number::exp(hn::Sub(logs[k], largest));
    }
    if (per_step_) {
      group.inputs.load(chain_.log_transition, square_, t, staged_squares_);
      exponentiate(group, kStretch * square_, transition_ + t * square_);
    }
    if (trail_.interrupt == nullptr) return;
    group.inputs.load(chain_.interrupt, 1, t, staged_interrupt_);
    for (int step = 0; step < kStretch; ++step) {
      trail_.interrupt[t + step] = Number::of(staged_interrupt_[step]);
      trail_.uninterrupted[t + step] = Number::of(hn::Sub(hn::Set(d, 1), staged_interrupt_[step]));
    }
  }

  HWY_NOINLINE void store_stretch(const Group<Number>& group, std::int64_t t) const {
    group.outputs.store(staged_modes_, modes_, t, out_.posterior);
    if (per_step_) group.outputs.store(staged_squares_, square_, t, out_.grad_transition);
    if (trail_.interrupt != nullptr) group.outputs.store(staged_interrupt_, 1, t, out_.grad_interrupt);
  }

  /// product(a) = first + sum_b matrix[a * along + b * across] vector(b)
  HWY_INLINE void multiply(const Number* matrix, int along, int across, const Number* vector, Number first,
                           Number* product) const {
    const int modes = modes_;
    in_tiles<Number::kExact ? 1 : 8>(modes, [&](auto width, int start) HWY_ATTR {
      Number sums[width()];
      for (Number& sum : sums) sum = first;
      for (int b = 0; b < modes; ++b) {
        for (int a = 0; a < width; ++a) sums[a] = mul_add(matrix[(start + a) * along + b * across], vector[b], sums[a]);
      }
      for (int a = 0; a < width; ++a) product[start + a] = settled(sums[a]);
    });
  }

  HWY_INLINE Number leaving(std::int64_t t, const Flow<Number>& flow) const {  // (1)
    return trail_.interrupt != nullptr ? mul_add(trail_.interrupt[t], flow.going, flow.ending) : flow.ending;
  }

  HWY_INLINE void step_forward(Group<Number>& group, std::int64_t t) {
    const int modes = modes_;
    Number leave[AMORE_MAX_MODES], entry[AMORE_MAX_MODES], predicted[AMORE_MAX_MODES];
    for (int k = 0; k < modes; ++k) {
      const Flow<Number> flow = durations_.flow(t, k, trail_);
      leave[k] = leaving(t, flow);
      predicted[k] = trail_.interrupt != nullptr ? flow.going * trail_.uninterrupted[t] : flow.going;
    }
    multiply(transition(t), 1, modes, leave, Number::floor(), entry);  // (2)
    for (int k = 0; k < modes && t >= group.shortest; ++k) entry[k] = select(group.runs(t), entry[k], Number::floor());

    Number* factor = trail_.factor + t * modes;
    Number total = Number::zero();
    for (int k = 0; k < modes; ++k) {
      predicted[k] = predicted[k] + entry[k];  // (3)
      total = mul_add(predicted[k], factor[k], total);
    }
    if (t >= group.shortest) total = select(group.runs(t), total, Number::one());
    // Rows of A that sum to thousands would scale an emission's floor out of range.
    group.exposure.add(total * too_much() * Number::all(Number::constant(0x1p-13)));
    const Number scale = scale_[t] = normaliser(total, group.exponents);
    for (int k = 0; k < modes; ++k) {
      factor[k] = factor[k] * scale;  // (4)
      durations_.advance(t, k, trail_, entry[k], predicted[k]);
    }

    if (t + 1 < group.shortest) return;
    Number mass = Number::zero();
    for (int k = 0; k < modes; ++k) mass = mul_add(predicted[k], factor[k], mass);
    group.mass = select(group.runs(t), mass, group.mass);
  }

  HWY_INLINE void step_back(Group<Number>& group, std::int64_t t) {
    const int modes = modes_;
    const int step = t % kStretch;
    const Number* factor = trail_.factor + t * modes;
    Exposure<Number> exposure;
    Number arrival[AMORE_MAX_MODES], restart[AMORE_MAX_MODES], leave[AMORE_MAX_MODES];
    for (int k = 0; k < modes; ++k) {
      const Number beta = durations_.first_beta(t, k, trail_, exposure);
      arrival[k] = factor[k] * beta;  // (5)
      exposure.add(beta + arrival[k]);
    }
    multiply(transition(t), modes, 1, arrival, Number::zero(), restart);  // (6)
    for (int k = 0; k < modes && t >= group.shortest; ++k) {
      arrival[k] = select(group.runs(t), arrival[k], Number::zero());
      restart[k] = select(group.runs(t), restart[k], group.last_beta);
    }

    const Real floored_emission = real(scale_[t] * Number::exp(hn::Set(d, Narrow::kLeastLog)));
    Number on_floor = Number::zero();
    Real grad_interrupt = hn::Zero(d);
    for (int k = 0; k < modes; ++k) {
      const StepBack<Number> back = durations_.step_back(t, k, trail_, restart[k], exposure);
      leave[k] = leaving(t, back.flow);
      staged_modes_[step * modes + k] = hn::Min(without_floor(back.posterior), hn::Set(d, 1));
      exposure.add(restart[k]);
      on_floor = select(hn::Le(real(factor[k]), floored_emission), on_floor + back.posterior, on_floor);
      if (trail_.interrupt == nullptr) continue;
      grad_interrupt = hn::Add(grad_interrupt, hn::Sub(real(back.flow.going * restart[k]), real(back.onward)));  // (8)
    }
    exposure.add(on_floor * Number::all(Number::constant(Narrow::kMostExposure / Narrow::kNegligible * 4)));
    group.exposure.add(exposure);
    const Real limit = hn::Set(d, AMORE_MAX_GRADIENT);
    staged_interrupt_[step] = hn::Max(hn::Min(grad_interrupt, limit), hn::Neg(limit));
    if (out_.grad_transition != nullptr) transition_gradient(t, leave, arrival);
  }

  /// Equation (7). For a shared matrix the factor A waits until the end.
  HWY_INLINE void transition_gradient(std::int64_t t, const Number* leave, const Number* arrival) {
    const int modes = modes_;
    const Number* matrix = transition(t);
    Real* staged = staged_squares_ + t % kStretch * square_;
    Number* shared = grad_shared_;
    for (int j = 0; j < modes; ++j) {
      for (int k = 0; k < modes && per_step_; ++k) {
        staged[j * modes + k] = without_floor(leave[j] * arrival[k] * matrix[j * modes + k]);
      }
      for (int k = 0; k < modes && !per_step_; ++k) {
        shared[j * modes + k] = mul_add(leave[j], arrival[k], shared[j * modes + k]);
      }
    }
  }

  const amore_chain& chain_;
  const amore_smoothed& out_;
  std::span<Window* const> windows_;
  int modes_;
  int square_;
  bool per_step_;
  std::int64_t most_steps_;
  Durations durations_;
  Trail<Number> trail_;
  Number* scale_;         ///< [steps]
  Number* transition_;    ///< [steps, K, K] or [K, K]
  Number* grad_shared_;   ///< [K, K]
  Real* staged_modes_;    ///< [kStretch, K], on the way in or out
  Real* staged_squares_;  ///< [kStretch, K, K]
  Real* sums_;            ///< in SumLayout
  Real staged_interrupt_[kStretch];
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
