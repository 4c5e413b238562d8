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

template <class Number>
class OneCount {
 public:
  using Real = typename Number::Real;
  static constexpr int kBlock = 1;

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

  HWY_INLINE Flow<Number> flow(std::int64_t t, int k, const Trail<Number>&) const {
    return {floored_product(alpha(t)[k], Number::all(reset_[k])), alpha(t)[k] * Number::all(stay_[k])};
  }

  HWY_INLINE void advance(std::int64_t t, int k, const Trail<Number>& trail, Number /*entry*/, Number predicted) {
    alpha(t + 1)[k] = settled(floored_product(predicted, trail.factor[t * modes_ + k]));
  }

  void start_backward() {
    for (int k = 0; k < modes_; ++k) grad_stay_[k] = hn::Zero(Number::d);
  }

  HWY_INLINE Number first_beta(std::int64_t, int k, const Trail<Number>&, Exposure<Number>&) const { return beta_[k]; }

  HWY_INLINE StepBack<Number> step_back(std::int64_t t, int k, const Trail<Number>& trail, Number restart,
                                        Exposure<Number>&) {
    const Number before = alpha(t)[k], stay = Number::all(stay_[k]);
    const Number arrival = trail.factor[t * modes_ + k] * beta_[k];
    const Flow<Number> mass = flow(t, k, trail);
    const StepBack<Number> result = {mass, mass.going * arrival, alpha(t + 1)[k] * beta_[k]};

    Number going_on = arrival;
    if (trail.interrupt != nullptr) going_on = mul_add(trail.interrupt[t], restart, trail.uninterrupted[t] * arrival);
    grad_stay_[k] = hn::Add(grad_stay_[k], hn::Sub(real(before * going_on), real(before * restart)));
    beta_[k] = settled(mul_add(stay, going_on, Number::all(reset_[k]) * restart));
    return result;
  }

  void stay_gradient(std::int64_t, Real* gradient) const {
    for (int k = 0; k < modes_; ++k) gradient[k] = grad_stay_[k];
  }

 private:
  const float* stays_;
  int modes_;
  Number* alpha_;  ///< [steps + 1, K]
  typename Number::Constant stay_[AMORE_MAX_MODES];
  typename Number::Constant reset_[AMORE_MAX_MODES];
  Number beta_[AMORE_MAX_MODES];
  Real grad_stay_[AMORE_MAX_MODES];
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
