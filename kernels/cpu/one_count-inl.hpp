// Takes the place of Counts when D = 1, as in an ordinary hidden Markov model. There is then nothing to block.
#if defined(AMORE_KERNELS_CPU_ONE_COUNT_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_ONE_COUNT_INL
#undef AMORE_KERNELS_CPU_ONE_COUNT_INL
#else
#define AMORE_KERNELS_CPU_ONE_COUNT_INL
#endif

#include "kernels/cpu/counts-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

/// With kModes > 0 it serves only chains of that many modes, one transition matrix and no interrupts.
template <class Number, int kModes = 0>
class OneCount {
 public:
  using Real = typename Number::Real;
  static constexpr int kBlock = 1;
  static constexpr int kPlainModes = kModes;

  OneCount(Carver& carver, const amore_chain& chain, std::int64_t most_steps)
      : stays_(static_cast<const float*>(chain.stay)),
        modes_(chain.modes),
        alpha_(carver.take<Number>((most_steps + 1) * modes_)) {}

  void prepare() {
    for (int k = 0; k < modes_; ++k) {
      stay_[k] = Number::constant(stays_[k]);
      reset_[k] = Number::constant(1.0 - stays_[k]);
    }
  }

  Number* alpha(std::int64_t steps) const { return alpha_ + steps * modes_; }
  Number* beta() { return beta_; }

  HWY_INLINE Flow<Number> flow(const Step<Number>& step, int /*j*/, int k) const {
    const Number before = alpha_[step.t * step.modes + k];
    return {floored_product(before, Number::all(reset_[k])), before * Number::all(stay_[k])};
  }

  HWY_INLINE void advance(const Step<Number>& step, int /*j*/, int k, Number /*entry*/, Number predicted) {
    alpha_[(step.t + 1) * step.modes + k] = settled(floored_product(predicted, step.factor[k]));
  }

  void start_backward(std::int64_t /*steps*/, Real* gradient) {
    gradient_ = gradient;
    for (int k = 0; k < modes_ && gradient != nullptr; ++k) gradient[k] = hn::Zero(Number::d);
  }

  HWY_INLINE Number first_beta(const Step<Number>&, int /*j*/, int k, Exposure<Number>&) const { return beta_[k]; }

  HWY_INLINE StepBack<Number> step_back(const Step<Number>& step, int j, int k, Number restart, Exposure<Number>&) {
    const Number* before = alpha_ + step.t * step.modes + k;
    __builtin_prefetch(before - (step.t >= 4 ? 4 * step.modes : 0));
    const Number arrival = step.factor[k] * beta_[k];
    const Flow<Number> mass = flow(step, j, k);
    const StepBack<Number> result = {mass, mass.going * arrival, before[step.modes] * beta_[k]};

    Number going_on = arrival;
    if (step.interrupt != nullptr) going_on = mul_add(*step.interrupt, restart, *step.uninterrupted * arrival);
    if (gradient_ != nullptr) {
      gradient_[k] = hn::Add(gradient_[k], hn::Sub(real(*before * going_on), real(*before * restart)));
    }
    beta_[k] = settled(mul_add(Number::all(stay_[k]), going_on, Number::all(reset_[k]) * restart));
    return result;
  }

 private:
  const float* stays_;
  int modes_;
  Number* alpha_;  ///< [steps + 1, K]
  typename Number::Constant stay_[AMORE_MAX_MODES];
  typename Number::Constant reset_[AMORE_MAX_MODES];
  Number beta_[AMORE_MAX_MODES];
  Real* gradient_ = nullptr;
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
