// The duration half of the recursion: what happens inside each mode between an entry and a reset.
//
// Walking all D counts at every step is bound by loads and stores. But every count of a mode is multiplied by the same
// factor f_t (the scaled emission, times 1 - interrupt), so over a block of J steps the counts move as a few cohorts:
// cohort 0 is all that was there when the block opened, and cohort n entered at the block's step n - 1. A cohort is one
// amplitude y_n and, for each step j, the shares of it that end and that go on:
//
//   (1)  ends_0(j) = sum_c alpha(c) End(c, j),   ends_n(j) = End(1, j - n);   goes_n(j) is what has not ended by then
//   (2)  ending = sum_n y_n ends_n(j),   going = sum_n y_n goes_n(j),   y_n <- y_n f_t
//   (3)  alpha(c + J) <- alpha(c) End(c, J) y_0 when the block closes, and the young cohorts take the first counts
//
// End(c, j) is the probability of going on j times from count c and then resetting, and End(c, J) that of going on
// throughout. The counts are now visited once a block, by sums (1) that stay in registers: one multiply-add for each
// state and step. The backward pass is the adjoint of (1) to (3), at two more. It needs alpha only between blocks, and
// nothing in it is subtracted or divided, so a small posterior is as exact as a large one.
#if defined(AMORE_KERNELS_CPU_COUNTS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_COUNTS_INL
#undef AMORE_KERNELS_CPU_COUNTS_INL
#else
#define AMORE_KERNELS_CPU_COUNTS_INL
#endif

#include <utility>

#include "amore/kernels.h"
#include "kernels/carver.hpp"
#include "kernels/cpu/lanes-inl.hpp"
#include "kernels/cpu/numbers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

/// How a mode's mass divides in the step into t, before any interrupt.
template <class Number>
struct Flow {
  Number ending;
  Number going;
};

/// What the forward pass notes about one step. Those of a window lie one after another, so a block's can be reached
/// from one another.
template <class Number>
struct Step {
  /// f(k) (1 - interrupt), so many steps later: the factor on mass that goes on.
  HWY_INLINE Number carry(int k, int later = 0) const {
    return interrupt != nullptr ? factor[later * modes + k] * uninterrupted[later] : factor[later * modes + k];
  }

  std::int64_t t;
  int modes;
  Number* factor;         ///< [K]: the emission over the step's scale
  Number* interrupt;      ///< null if the chain has none
  Number* uninterrupted;  ///< 1 - interrupt
};

/// One mode's part in the backward step into t.
template <class Number>
struct StepBack {
  Flow<Number> flow;  ///< as in the forward pass; `going` only if there are interrupts
  Number onward;      ///< the posterior of going on, over 1 - interrupt
  Number posterior;
};

/// `j` is a step's place in its block. It may be a compile-time constant, which unrolls the loops over cohorts.
template <class Number>
class Counts {
 public:
  using Real = typename Number::Real;
  static constexpr int kBlock = 8;  // J
  static constexpr int kPlainModes = 0;

  Counts(Carver& carver, const amore_chain& chain, std::int64_t most_steps)
      : stay_(static_cast<const float*>(chain.stay)),
        modes_(chain.modes),
        counts_(chain.counts),
        states_(modes_ * counts_),
        has_interrupts_(chain.interrupt != nullptr),
        end_(carver.take<Constant>(states_ * (kBlock + 1))),
        survival_(carver.take<Constant>(modes_ * (kBlock + 1))),
        alpha_(carver.take<Number>((most_steps / kBlock + 1) * states_)),
        entered_(carver.take<Number>(most_steps * modes_)),
        old_ends_(carver.take<Number>(most_steps * modes_)),
        old_goes_(carver.take<Number>(chain.interrupt != nullptr ? most_steps * modes_ : 0)),
        beta_(carver.take<Number>(states_)),
        grad_through_(carver.take<Real>(states_)),
        blocks_(carver.take<Block>(modes_)) {}

  void prepare() {
    for (int s = 0; s < states_; ++s) {
      const int k = s / counts_, c = s % counts_;
      double survival = 1;
      for (int j = 0; j <= kBlock; ++j) {
        if (c == 0) survival_[k * (kBlock + 1) + j] = Number::constant(survival);
        end_[s * (kBlock + 1) + j] = Number::constant(j < kBlock ? survival * (1 - stay(k, c + j)) : survival);
        survival *= stay(k, c + j);
      }
    }
  }

  /// [K, D], after so many steps of the window: a whole number of blocks.
  Number* alpha(std::int64_t steps) const { return alpha_ + steps / kBlock * states_; }
  /// [K, D]: set before the backward pass, and read after it.
  Number* beta() const { return beta_; }

  /// Equation (2).
  HWY_INLINE Flow<Number> flow(const Step<Number>& step, auto j, int k) {
    if (j == 0) open(step.t, k);
    const Block& block = blocks_[k];
    const Number* y = block.amplitude[0];
    const Constant *ends = end(k, 0), *survival = survival_ + k * (kBlock + 1);
    Flow<Number> flow = {floored_product(y[0], old_ends(step.t - j, k)[j]), y[0] * block.old_goes[j]};
    for (int n = 1; n <= j; ++n) {
      flow.ending = mul_add(y[n], Number::all(ends[j - n]), flow.ending);
      flow.going = mul_add(y[n], Number::all(survival[j - n + 1]), flow.going);
    }
    return flow;
  }

  HWY_INLINE void advance(const Step<Number>& step, auto j, int k, Number entry, Number /*predicted*/) {
    Number* y = blocks_[k].amplitude[0];
    const Number carry = step.carry(k), entered = settled(floored_product(entry, step.factor[k]));
    entered_[step.t * step.modes + k] = entered;
    for (int n = 0; n <= j; ++n) y[n] = floored_product(y[n], carry);
    y[j + 1] = entered;
    if (j == kBlock - 1) close(step.t - j, k);
  }

  /// `gradient` [K, D] is to receive the derivatives with respect to stay, unless it is null.
  void start_backward(std::int64_t steps, Real* gradient) {
    steps_ = steps;
    gradient_ = gradient;
    for (int s = 0; s < states_; ++s) grad_through_[s] = hn::Zero(Number::d);
    for (int s = 0; s < states_ && gradient != nullptr; ++s) gradient[s] = hn::Zero(Number::d);
    for (int k = 0; k < modes_; ++k) {
      for (int j = 0; j < kBlock; ++j) blocks_[k].grad_ends[j] = blocks_[k].grad_goes[j] = hn::Zero(Number::d);
    }
  }

  /// beta_t at the first count.
  HWY_INLINE Number first_beta(const Step<Number>& step, auto j, int k, Exposure<Number>& exposure) {
    if (j == kBlock - 1) exposure.add(reopen(step, k));
    return blocks_[k].adjoint[j + 1];
  }

  /// From beta_t to beta_t-1. `restart` is what a reset in this step is worth.
  HWY_INLINE StepBack<Number> step_back(const Step<Number>& step, auto j, int k, Number restart,
                                        Exposure<Number>& exposure) {
    const std::int64_t t = step.t;
    Block& block = blocks_[k];
    const Number* y = block.amplitude[j];
    Number* adjoint = block.adjoint;
    const Constant* ends = end(k, 0);
    const Number carry = step.carry(k), entered = entered_[t * step.modes + k];

    Number& old_ends_now = old_ends(t - j, k)[j];
    Number ending = y[0] * old_ends_now;
    Number weighed = y[0] * adjoint[0];
    Exposure<Number> exposed;
    exposed.add(y[0] + adjoint[0]);
    adjoint[0] = mul_add(old_ends_now, restart, carry * adjoint[0]);
    old_ends_now = y[0] * restart;  // From here on it is the derivative with respect to itself.
    for (int n = 1; n <= j; ++n) {
      const Number amplitude = y[n], later = adjoint[n], share = Number::all(ends[j - n]);
      ending = mul_add(amplitude, share, ending);
      weighed = mul_add(amplitude, later, weighed);
      exposed.add(amplitude + later);
      adjoint[n] = mul_add(share, restart, carry * later);
      block.grad_ends[j - n] = add_real(amplitude, restart, block.grad_ends[j - n]);
    }
    exposure.add(exposed);
    const StepBack<Number> result = {
        .flow = {ending, step.interrupt != nullptr ? interrupt_back(t, k, *step.interrupt * restart) : ending},
        .onward = weighed * step.factor[k],
        .posterior = mul_add(entered, adjoint[j + 1], weighed * carry)};
    if (j == 0) exposure.add(open_back(t, k));
    return result;
  }

 private:
  using Constant = typename Number::Constant;
  static constexpr int kSpan = 768;  ///< steps over which one mode's alphas fit in the second-level cache
  static constexpr int kCountsAtOnce = sizeof(Real) < 64 ? 1 : Number::kExact ? 2 : 3;

  /// One mode's cohorts in the current block.
  struct Block {
    Number amplitude[kBlock][kBlock + 1];  ///< [j, n]: y_n before step j; the forward pass works in row 0 alone
    Number last_old;                       ///< y_0 after the last step
    Number adjoint[kBlock + 1];            ///< the derivative with respect to y_n
    Number old_goes[kBlock];               ///< goes_0(j), and in the backward pass the derivative with respect to it
    Real grad_ends[kBlock];                ///< of the young cohorts, by age, summed over the window
    Real grad_goes[kBlock];
  };

  int clamped(int count) const { return std::min(count, counts_ - 1); }
  double stay(int k, int count) const { return stay_[k * counts_ + clamped(count)]; }
  const Constant* end(int k, int count) const { return end_ + (k * counts_ + count) * (kBlock + 1); }
  Number* old_ends(std::int64_t block_start, int k) const { return old_ends_ + block_start * modes_ + k * kBlock; }

  /// Equation (1).
  HWY_NOINLINE void open(std::int64_t t, int k) {
    const Number* before = alpha(t) + k * counts_;
    const Constant* table = end(k, 0);
    Products<Number> sums[kBlock + 1];
    for (int c = 0; c < counts_ && Number::kExact; ++c) {
#pragma GCC unroll 17
      for (int j = 0; j <= kBlock; ++j) sums[j].survey(before[c], Number::all(table[c * (kBlock + 1) + j]));
    }
    for (int c = 0; c < counts_; ++c, table += kBlock + 1) {
      prefetch(before + states_ + c);
#pragma GCC unroll 17
      for (int j = 0; j <= kBlock; ++j) sums[j].add(before[c], Number::all(table[j]));
    }
    Number ends[kBlock + 1];
#pragma GCC unroll 17
    for (int j = 0; j <= kBlock; ++j) ends[j] = sums[j].sum() + Number::floor();
    Number goes = ends[kBlock];
#pragma GCC unroll 16
    for (int j = kBlock - 1; j >= 0; --j) {
      old_ends(t, k)[j] = ends[j];
      blocks_[k].old_goes[j] = goes;
      if (has_interrupts_) old_goes_[(t + j) * modes_ + k] = goes;
      goes = goes + ends[j];
    }
    blocks_[k].amplitude[0][0] = Number::one();
  }

  /// Equation (3).
  HWY_NOINLINE void close(std::int64_t t, int k) {
    const int last = counts_ - 1;
    const Number* HWY_RESTRICT before = alpha(t) + k * counts_;
    Number* HWY_RESTRICT after = alpha(t + kBlock) + k * counts_;
    const Number* y = blocks_[k].amplitude[0];
    const Constant *through = end(k, 0) + kBlock, *survival = survival_ + k * (kBlock + 1);
    Number tail = Number::zero();
    const auto land = [&](int count, Number amplitude, Constant share) HWY_ATTR {
      const Number mass = floored_product(amplitude, Number::all(share));
      if (count < last) {
        after[count] = settled(mass);
      } else {
        tail = tail + mass;
      }
    };
    for (int age = 0; age < kBlock; ++age) land(age, y[kBlock - age], survival[age]);
    const Number old = y[0];
    const int inside = std::max(last - kBlock, 0);
    for (int c = 0; c < inside; ++c)
      after[c + kBlock] = settled(floored_product(before[c] * old, Number::all(through[c * (kBlock + 1)])));
    for (int c = inside; c <= last; ++c) land(last, before[c] * old, through[c * (kBlock + 1)]);
    after[last] = settled(tail);
  }

  /// Replays the block's amplitudes, and takes the adjoint of (3).
  HWY_NOINLINE Exposure<Number> reopen(const Step<Number>& last, int k) {
    const std::int64_t t = last.t - (kBlock - 1);
    Block& block = blocks_[k];
    Number y[kBlock + 1];
    y[0] = Number::one();
#pragma GCC unroll 16
    for (int j = 0; j < kBlock; ++j) {
      const Number carry = last.carry(k, j - (kBlock - 1));
#pragma GCC unroll 16
      for (int n = 0; n <= j; ++n) {
        block.amplitude[j][n] = y[n];
        y[n] = floored_product(y[n], carry);
      }
      y[j + 1] = entered_[(t + j) * modes_ + k];
    }
    block.last_old = y[0];

    const Number *before = alpha(t) + k * counts_, *beta = beta_ + k * counts_;
    const Constant *through = end(k, 0) + kBlock, *survival = survival_ + k * (kBlock + 1);
#pragma GCC unroll 16
    for (int age = 0; age < kBlock; ++age) {
      const Number landing = beta[clamped(age)];
      block.adjoint[kBlock - age] = landing * Number::all(survival[age]);
      if (age > 0) block.grad_goes[age - 1] = add_real(y[kBlock - age], landing, block.grad_goes[age - 1]);
    }
    Number sums[4] = {Number::zero(), Number::zero(), Number::zero(), Number::zero()};  // to hide the latency
    Exposure<Number> exposure;
    const auto add_counts = [&](int begin, int end, const Number* landing, auto stride) AMORE_INLINE_LAMBDA {
      in_tiles<4>(
          end,
          [&](auto width, int first) AMORE_INLINE_LAMBDA {
            Exposure<Number> exposed;
            for (int i = 0; i < width; ++i) {
              const int c = first + i;
              sums[i] = mul_add(before[c], Number::all(through[c * (kBlock + 1)]) * landing[c * stride], sums[i]);
              exposed.add(beta[c]);
            }
            exposure.add(exposed);
          },
          begin);
    };
    const int inside = std::max(counts_ - kBlock, 0);
    add_counts(0, inside, beta + kBlock, std::integral_constant<int, 1>());
    add_counts(inside, counts_, beta + counts_ - 1, std::integral_constant<int, 0>());
    block.adjoint[0] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return exposure;
  }

  /// The part of a step back that comes from mass which would have gone on. Returns that mass.
  HWY_INLINE Number interrupt_back(std::int64_t t, int k, Number worth) {
    const int j = t % kBlock;
    Block& block = blocks_[k];
    const Number* y = block.amplitude[j];
    const Number old_goes = old_goes_[t * modes_ + k];
    Number going = y[0] * old_goes;
    block.adjoint[0] = mul_add(old_goes, worth, block.adjoint[0]);
    block.old_goes[j] = y[0] * worth;
    for (int n = 1; n <= j; ++n) {
      const Number share = Number::all(survival_[k * (kBlock + 1) + j - n + 1]);
      going = mul_add(y[n], share, going);
      block.adjoint[n] = mul_add(share, worth, block.adjoint[n]);
      block.grad_goes[j - n] = add_real(y[n], worth, block.grad_goes[j - n]);
    }
    return going;
  }

  /// The adjoint of (1) with respect to alpha, which gives beta before the block.
  HWY_NOINLINE Exposure<Number> open_back(std::int64_t t, int k) {
    const Block& block = blocks_[k];
    Exposure<Number> exposure;
    Number worth[kBlock];
    Number going_on = Number::zero();
#pragma GCC unroll 16
    for (int j = 0; j < kBlock; ++j) {
      worth[j] = old_ends(t, k)[j] = old_ends(t, k)[j] + going_on;
      if (has_interrupts_) going_on = going_on + block.old_goes[j];
      exposure.add(worth[j]);
    }
    const Number* before = alpha(t) + k * counts_;
    Number* beta = beta_ + k * counts_;
    Real* grad_through = grad_through_ + k * counts_;
    const Number last_old = block.last_old;
    const Constant* table = end(k, 0);
    const int last = counts_ - 1;
    const Number* earlier = t > 0 ? before - states_ : before;
    for (int c = 0; c <= last; ++c, table += kBlock + 1) {
      prefetch(earlier + c);
      const Number through = mul_add(last_old, beta[std::min(c + kBlock, last)], going_on);
      grad_through[c] = add_real(before[c], through, grad_through[c]);
      Products<Number> sum;
      sum.survey(through, Number::all(table[kBlock]));
#pragma GCC unroll 16
      for (int j = 0; j < kBlock; ++j) sum.survey(worth[j], Number::all(table[j]));
#pragma GCC unroll 16
      for (int j = 0; j < kBlock; ++j) sum.add(worth[j], Number::all(table[j]));
      sum.add(through, Number::all(table[kBlock]));
      beta[c] = settled(sum.sum());
    }
    if (t % kSpan == 0 && gradient_ != nullptr) add_span_gradient(t, k);
    return exposure;
  }

  /// The adjoint of (1) with respect to End, over the span that starts at t: a matrix product over its blocks. Done for
  /// many blocks together it stays in registers, and a few counts at a time share each load.
  HWY_NOINLINE void add_span_gradient(std::int64_t t, int k) {
    const std::int64_t end = std::min(t + kSpan, steps_);
    Real worth[kBlock + 1];
    for (int first = 0; first < counts_; first += kCountsAtOnce) {
      const int width = std::min(kCountsAtOnce, counts_ - first);
      Real grad_end[kCountsAtOnce][kBlock];
      for (int i = 0; i < kCountsAtOnce; ++i) {
        for (int j = 0; j < kBlock; ++j) grad_end[i][j] = hn::Zero(Number::d);
      }
      for (std::int64_t start = t; start < end; start += kBlock) {
        // Past the last count this reads the next mode or block, and the sums are dropped.
        const Number *before = alpha(start) + k * counts_ + first, *ends = old_ends(start, k);
        for (int j = 0; j < kBlock; ++j) {
          for (int i = 0; i < kCountsAtOnce; ++i) grad_end[i][j] = add_real(before[i], ends[j], grad_end[i][j]);
        }
      }
      for (int i = 0; i < kCountsAtOnce; ++i) {
        if (i >= width) break;
        for (int j = 0; j < kBlock; ++j) worth[j] = grad_end[i][j];
        worth[kBlock] = std::exchange(grad_through_[k * counts_ + first + i], hn::Zero(Number::d));
        add_stay_gradient(k, first + i, worth);
      }
    }
    if (t > 0) return;

    Real going_on = hn::Zero(Number::d);  // A young cohort that ends at some age has gone on at every age before.
    for (int age = 0; age < kBlock; ++age) {
      worth[age] = hn::Add(blocks_[k].grad_ends[age], going_on);
      going_on = hn::Add(going_on, blocks_[k].grad_goes[age]);
    }
    worth[kBlock] = going_on;
    add_stay_gradient(k, 0, worth);
  }

  /// The chain rule from End(count, 0..J), whose derivatives are `worth`, to the stays that it is made of.
  HWY_NOINLINE void add_stay_gradient(int k, int count, const Real* worth) const {
    const float* stays = stay_ + k * counts_;
    Real* gradient = gradient_ + k * counts_;
    const int left = counts_ - 1 - count;
    Real stay[kBlock], gain[kBlock];
    Real going_on = worth[kBlock];
#pragma GCC unroll 16
    for (int j = kBlock - 1; j >= 0; --j) {
      stay[j] = hn::Set(Number::d, stays[count + std::min(j, left)]);
      gain[j] = hn::Sub(going_on, worth[j]);
      going_on = hn::MulAdd(stay[j], going_on, hn::Mul(hn::Sub(hn::Set(Number::d, 1), stay[j]), worth[j]));
    }
    Real survival = hn::Set(Number::d, 1);
#pragma GCC unroll 16
    for (int j = 0; j < kBlock; ++j) {
      gradient[count + std::min(j, left)] = hn::MulAdd(survival, gain[j], gradient[count + std::min(j, left)]);
      survival = hn::Mul(survival, stay[j]);
    }
  }

  const float* stay_;
  int modes_;
  int counts_;
  int states_;
  bool has_interrupts_;
  Constant* end_;       ///< [K, D, J + 1]
  Constant* survival_;  ///< [K, J + 1]: the probability of reaching each age from the first count
  Number* alpha_;       ///< [blocks + 1, K, D]
  Number* entered_;     ///< [steps, K]: each young cohort's first amplitude
  Number* old_ends_;    ///< [blocks, K, J]
  Number* old_goes_;    ///< [steps, K], if there are interrupts
  Number* beta_;        ///< [K, D]
  Real* grad_through_;  ///< [K, D]: the derivative with respect to End(c, J)
  Block* blocks_;       ///< [K]
  std::int64_t steps_ = 0;
  Real* gradient_ = nullptr;
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
