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
#include "kernels/cpu/staged_inputs-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

template <class Number, class Durations>
class Sweep {
 public:
  Sweep(Carver& carver, const SweepPlan& plan, std::span<Window* const> windows)
      : wanted_(plan.out),
        windows_(windows),
        layout_(plan.chain),
        durations_(carver, plan.chain, round_up(plan.most_steps, kStretch)),
        staged_(carver, plan.chain, round_up(plan.most_steps, kStretch)),
        pairs_(carver.take<Number>(kStretch * 2 * staged_.modes)),
        grad_shared_(carver.take<Number>(staged_.square)),
        sums_(carver.take<Real>(layout_.size)) {}

  void prepare() { durations_.prepare(); }

  void operator()(std::int64_t task) {
    [[maybe_unused]] const FlushSubnormals flush;
    Group<Number> group(staged_.chain, windows_.subspan(task * Number::kLanes));
    const std::int64_t steps = round_up(group.longest, kBlock);
    out_ = group.writes_output() ? wanted_ : amore_smoothed{};

    group.start(durations_.alpha(0));
    for (std::int64_t t = 0; t < steps; t += kStretch) {
      staged_.load(group, t);
      forward(group, t, std::min(t + kStretch, steps));
      if (!group.exposure.is_small_anywhere()) return group.give_up();
    }
    group.turn(durations_.alpha(steps), durations_.beta());

    durations_.start_backward(steps, out_.grad_stay != nullptr ? sums_ + layout_.stay : nullptr);
    for (int i = 0; i < staged_.square; ++i) grad_shared_[i] = Number::zero();
    for (std::int64_t t = round_up(steps, kStretch) - kStretch; t >= 0; t -= kStretch) {
      const std::int64_t end = std::min(t + kStretch, steps);
      backward(group, t, end);
      staged_.store(group, t, out_);
      if (!per_step() && out_.grad_transition != nullptr) add_shared_gradient(static_cast<int>(end - t));
    }
    for (int i = 0; i < staged_.square && !per_step(); ++i) {
      sums_[layout_.transition + i] = steps > 0 ? without_floor(grad_shared_[i] * staged_.transition[i]) : hn::Zero(d);
    }
    group.finish(durations_.alpha(0), durations_.beta(), sums_, out_);
  }

 private:
  using Real = typename Number::Real;
  static constexpr typename Number::Tag d{};
  static constexpr int kBlock = Durations::kBlock;
  static constexpr bool kPlain = Durations::kPlainModes > 0;
  static constexpr int kMostModes = kPlain ? Durations::kPlainModes : AMORE_MAX_MODES;
  static constexpr bool kUnrolls = !Number::kExact && Number::kLanes >= 8;
  static constexpr int kSumsAtOnce = kPlain ? kMostModes : kUnrolls ? 5 : 1;

  HWY_INLINE int modes() const { return kPlain ? kMostModes : staged_.modes; }
  HWY_INLINE bool per_step() const { return !kPlain && staged_.per_step; }
  HWY_INLINE Number* transition(std::int64_t t) const {
    return staged_.transition + (per_step() ? t * staged_.square : 0);
  }

  HWY_INLINE Step<Number> step_at(std::int64_t t) const {
    Number* factor = staged_.factor + t * modes();
    if (kPlain || staged_.interrupt == nullptr) return {t, modes(), factor, nullptr, nullptr};
    return {t, modes(), factor, staged_.interrupt + t, staged_.uninterrupted + t};
  }

  HWY_NOINLINE void forward(Group<Number>& group, std::int64_t begin, std::int64_t end) {
    for (std::int64_t t = begin; t < end; t += kBlock) {
      repeat<kBlock, kUnrolls>([&](auto j) AMORE_INLINE_LAMBDA { step_forward(group, step_at(t + j), j); });
    }
  }

  HWY_NOINLINE void backward(Group<Number>& group, std::int64_t begin, std::int64_t end) {
    for (std::int64_t t = end - kBlock; t >= begin; t -= kBlock) {
      repeat_down<kBlock, kUnrolls>([&](auto j) AMORE_INLINE_LAMBDA { step_back(group, step_at(t + j), j); });
    }
  }

  /// product(a) = first + sum_b matrix[a * along + b * across] vector(b)
  HWY_INLINE void multiply_inline(const Number* matrix, int along, int across, const Number* vector, Number first,
                                  Number* product) const {
    const int modes = this->modes();
    in_tiles<kSumsAtOnce>(modes, [&](auto width, int start) AMORE_INLINE_LAMBDA {
      Number sums[width()];
      for (Number& sum : sums) sum = first;
      for (int b = 0; b < modes; ++b) {
        for (int a = 0; a < width; ++a) sums[a] = mul_add(matrix[(start + a) * along + b * across], vector[b], sums[a]);
      }
      for (int a = 0; a < width; ++a) product[start + a] = settled(sums[a]);
    });
  }

  HWY_NOINLINE void multiply_apart(const Number* matrix, int along, int across, const Number* vector, Number first,
                                   Number* product) const {
    multiply_inline(matrix, along, across, vector, first, product);
  }

  HWY_INLINE void multiply(const Number* matrix, int along, int across, const Number* vector, Number first,
                           Number* product) const {
    if constexpr (kPlain) return multiply_inline(matrix, along, across, vector, first, product);
    multiply_apart(matrix, along, across, vector, first, product);
  }

  static HWY_INLINE Number leaving(const Step<Number>& step, const Flow<Number>& flow) {  // (1)
    return step.interrupt != nullptr ? mul_add(*step.interrupt, flow.going, flow.ending) : flow.ending;
  }

  HWY_INLINE void step_forward(Group<Number>& group, const Step<Number>& step, auto j) {
    const std::int64_t t = step.t;
    const int modes = step.modes;
    const bool some_have_ended = t >= group.shortest;
    staged_.fetch_inputs(group, t);
    Number leave[kMostModes], entry[kMostModes], predicted[kMostModes];
    for (int k = 0; k < modes; ++k) {
      const Flow<Number> flow = durations_.flow(step, j, k);
      leave[k] = leaving(step, flow);
      predicted[k] = step.interrupt != nullptr ? flow.going * *step.uninterrupted : flow.going;
    }
    multiply(transition(t), 1, modes, leave, Number::floor(), entry);  // (2)
    for (int k = 0; k < modes && some_have_ended; ++k) entry[k] = select(group.runs(t), entry[k], Number::floor());

    Number total = Number::zero();
    for (int k = 0; k < modes; ++k) {
      predicted[k] = predicted[k] + entry[k];  // (3)
      total = mul_add(predicted[k], step.factor[k], total);
    }
    if (some_have_ended) total = select(group.runs(t), total, Number::one());
    const Number scale = normaliser(total, group.exponents);
    // Rows of A that sum to thousands would scale an emission's floor out of range. And a step that leaves next to
    // nothing is all but sure to fail the backward pass, which is then spared.
    group.exposure.add(mul_add(total, Number::all(Number::constant(Narrow::kMostExposure * 0x1p-13)),
                               scale * Number::all(Number::constant(Narrow::kMostExposure * 0x1p-100))));
    staged_.scale[t] = scale;
    Number mass = Number::zero();
    for (int k = 0; k < modes; ++k) {
      step.factor[k] = step.factor[k] * scale;                                 // (4)
      if (Number::kExact) mass = mul_add(predicted[k], step.factor[k], mass);  // Huge exponents leave `total` inexact.
      durations_.advance(step, j, k, entry[k], predicted[k]);
    }
    if (t + 1 >= group.shortest) group.mass = select(group.runs(t), Number::kExact ? mass : total * scale, group.mass);
  }

  HWY_INLINE void step_back(Group<Number>& group, const Step<Number>& step, auto j) {
    const std::int64_t t = step.t;
    const int modes = step.modes, place = t % kStretch;
    const bool some_have_ended = t >= group.shortest;
    Number *leave = pairs_ + 2 * place * modes, *arrival = leave + modes;
    Real* posterior = staged_.staged_modes + place * modes;
    Exposure<Number> exposure;
    for (int k = 0; k < modes; ++k) {
      const Number beta = durations_.first_beta(step, j, k, exposure);
      const Number value = arrival[k] = step.factor[k] * beta;  // (5)
      exposure.add(beta + value);
      __builtin_prefetch(step.factor + k - (t >= 4 ? 4 * modes : 0));
    }
    Number restart[kMostModes];
    multiply(transition(t), modes, 1, arrival, Number::zero(), restart);  // (6)
    for (int k = 0; k < modes && some_have_ended; ++k) {
      arrival[k] = select(group.runs(t), arrival[k], Number::zero());
      restart[k] = select(group.runs(t), restart[k], group.last_beta);
    }

    const Real floored_emission = hn::Mul(real(staged_.scale[t]), hn::Set(d, Narrow::kLeastExp));
    Number on_floor = Number::zero();
    Real grad_interrupt = hn::Zero(d);
    for (int k = 0; k < modes; ++k) {
      const StepBack<Number> back = durations_.step_back(step, j, k, restart[k], exposure);
      leave[k] = leaving(step, back.flow);
      posterior[k] = hn::Min(without_floor(back.posterior), hn::Set(d, 1));
      exposure.add(restart[k]);
      on_floor = select(hn::Le(real(step.factor[k]), floored_emission), on_floor + back.posterior, on_floor);
      if (step.interrupt == nullptr) continue;
      grad_interrupt = hn::Add(grad_interrupt, hn::Sub(real(back.flow.going * restart[k]), real(back.onward)));  // (8)
    }
    exposure.add(on_floor * Number::all(Number::constant(Narrow::kMostExposure / Narrow::kNegligible * 4)));
    group.exposure.add(exposure);
    if (step.interrupt != nullptr) {
      const Real limit = hn::Set(d, AMORE_MAX_GRADIENT);
      staged_.staged_interrupt[place] = hn::Max(hn::Min(grad_interrupt, limit), hn::Neg(limit));
    }
    staged_.fetch_outputs(group, t, out_);
    if (per_step() && out_.grad_transition != nullptr) turn_into_gradient(t, leave, arrival);
  }

  /// Equation (7), for a matrix at each step.
  HWY_NOINLINE void turn_into_gradient(std::int64_t t, const Number* leave, const Number* arrival) const {
    const int modes = this->modes();
    Number* matrix = transition(t);
    const Number* earlier = transition(std::max<std::int64_t>(t - 4, 0));
    for (int j = 0; j < modes; ++j) {
      const Number from = leave[j];
      for (int k = 0; k < modes; ++k, ++matrix) {
        prefetch(earlier++);
        *matrix = from * arrival[k] * *matrix;
      }
    }
  }

  /// Equation (7) for a shared matrix, summed over a stretch. The factor A waits until the end.
  HWY_NOINLINE void add_shared_gradient(int steps) const {
    const int modes = this->modes();
    for (int j = 0; j < modes; ++j) {
      in_tiles<kSumsAtOnce>(modes, [&](auto width, int first) AMORE_INLINE_LAMBDA {
        Number* row = grad_shared_ + j * modes + first;
        Number sums[width()];
        for (int k = 0; k < width; ++k) sums[k] = row[k];
        for (const Number* leave = pairs_; leave < pairs_ + 2 * steps * modes; leave += 2 * modes) {
          for (int k = 0; k < width; ++k) sums[k] = mul_add(leave[j], leave[modes + first + k], sums[k]);
        }
        for (int k = 0; k < width; ++k) row[k] = sums[k];
      });
    }
  }

  const amore_smoothed& wanted_;
  amore_smoothed out_{};  ///< what the current group writes
  std::span<Window* const> windows_;
  SumLayout layout_;
  Durations durations_;
  StagedInputs<Number> staged_;
  Number* pairs_;        ///< [kStretch, 2, K]: leaving and arrival
  Number* grad_shared_;  ///< [K, K]
  Real* sums_;           ///< as in layout_
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
