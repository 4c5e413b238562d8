// The causal filter, one sequence in each lane. A filter cannot know which of its unlikely states the future will
// need, so it keeps them all, in the wide range. The equations are (1) to (4) of sweep-inl.hpp.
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

class Filter {
 public:
  Filter(Carver& carver, const amore_chain& chain, const double* resume, const amore_filtered& out)
      : chain_(chain),
        resume_(resume),
        out_(out),
        modes_(chain.modes),
        counts_(chain.counts),
        states_(modes_ * counts_),
        stay_(carver.take<Wide::Constant>(states_)),
        reset_(carver.take<Wide::Constant>(states_)),
        state_(carver.take<Wide>(states_)),
        shared_transition_(carver.take<Wide>(modes_ * modes_)),
        log_emission_(carver.take<Real>(kStretch * modes_)),
        log_transition_(carver.take<Real>(kStretch * modes_ * modes_)),
        predicted_(carver.take<Real>(kStretch * modes_)),
        filtered_(carver.take<Real>(kStretch * modes_)) {}

  void prepare() {
    for (int s = 0; s < states_; ++s) {
      const double stay = static_cast<const float*>(chain_.stay)[s];
      stay_[s] = Wide::constant(stay);
      reset_[s] = Wide::constant(1 - stay);
    }
    for (int i = 0; i < modes_ * modes_ && chain_.transition_per_step == 0 && chain_.steps > 0; ++i) {
      shared_transition_[i] = Wide::exp(hn::Set(d, static_cast<const float*>(chain_.log_transition)[i]));
    }
  }

  void operator()(std::int64_t task) {
    [[maybe_unused]] const FlushSubnormals flush;
    first_sequence_ = task * Wide::kLanes;
    const int lanes = static_cast<int>(std::min<std::int64_t>(Wide::kLanes, chain_.batch - first_sequence_));
    start(lanes);
    const std::int64_t longest = *std::max_element(rows_.steps, rows_.steps + lanes);
    for (std::int64_t t = 0;; ++t) {
      for (int lane = 0; lane < lanes; ++lane) {
        if (rows_.steps[lane] == t) finish(lane);
      }
      if (t == longest) break;
      const int step = t % kStretch;
      if (step == 0) load_stretch(t);
      Wide predicted[AMORE_MAX_MODES];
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
  using Real = Wide::Real;
  static constexpr Wide::Tag d{};

  static HWY_INLINE Wide sum(const Wide* values, int count) {
    Wide total = Wide::zero();
    for (int i = 0; i < count; ++i) total = total + values[i];
    return total;
  }

  /// Each lane runs until its sequence ends or reads something undefined.
  void start(int lanes) {
    rows_ = {};
    for (int lane = 0; lane < lanes; ++lane) {
      const reference::Sequence sequence(chain_, first_sequence_ + lane);
      std::int64_t& t = rows_.steps[lane];
      while (t < sequence.length && !sequence.is_undefined(t, t == 0 && resume_ == nullptr)) ++t;
      rows_.first[lane] = sequence.first_row;
    }
    const int first_counts = chain_.start_at_any_count != 0 ? counts_ : 1;
    const double log_share = -std::log(first_counts);
    for (int s = 0; s < states_; ++s) {
      state_[s] = Wide::exp(from_lanes(d, [&](int lane) {
        if (resume_ != nullptr) return resume_[(first_sequence_ + std::min(lane, lanes - 1)) * states_ + s];
        const double log_initial = static_cast<const float*>(chain_.log_initial)[s / counts_];
        return s % counts_ < first_counts ? log_initial + log_share : reference::kImpossible;
      }));
    }
    mass_ = Wide::one();
    exponents_ = hn::Zero(d);
  }

  void load_stretch(std::int64_t t) {
    rows_.load(chain_.log_emission, modes_, t, log_emission_);
    if (chain_.transition_per_step != 0) rows_.load(chain_.log_transition, modes_ * modes_, t, log_transition_);
    if (chain_.interrupt != nullptr) rows_.load(chain_.interrupt, 1, t, interrupt_);
  }

  void predict(int step, Wide* predicted) {
    const Real probability = chain_.interrupt != nullptr ? interrupt_[step] : hn::Zero(d);
    const Wide interrupt = Wide::of(probability), uninterrupted = Wide::of(hn::Sub(hn::Set(d, 1), probability));
    Wide leaving[AMORE_MAX_MODES];
    for (int k = 0; k < modes_; ++k) {
      Wide* state = state_ + k * counts_;
      Wide ending = Wide::zero(), going = Wide::zero(), arriving = Wide::zero();
      for (int c = 0; c < counts_; ++c) {
        const Wide onward = state[c] * Wide::all(stay_[k * counts_ + c]);
        ending = mul_add(state[c], Wide::all(reset_[k * counts_ + c]), ending);
        going = going + onward;
        state[c] = arriving;
        arriving = onward * uninterrupted;
      }
      state[counts_ - 1] = state[counts_ - 1] + arriving;
      leaving[k] = mul_add(interrupt, going, ending);
      predicted[k] = going * uninterrupted;
    }
    for (int k = 0; k < modes_; ++k) {
      Wide entry = Wide::zero();
      for (int j = 0; j < modes_; ++j) {
        const Wide transition = chain_.transition_per_step != 0
                                    ? Wide::exp(log_transition_[(step * modes_ + j) * modes_ + k])
                                    : shared_transition_[j * modes_ + k];
        entry = mul_add(leaving[j], transition, entry);
      }
      state_[k * counts_] = state_[k * counts_] + entry;
      predicted[k] = predicted[k] + entry;
    }
  }

  void observe(int step, const Wide* predicted) {
    Wide factor[AMORE_MAX_MODES], filtered[AMORE_MAX_MODES];
    Wide total = Wide::zero();
    for (int k = 0; k < modes_; ++k) {
      factor[k] = Wide::exp(log_emission_[step * modes_ + k]);
      total = mul_add(predicted[k], factor[k], total);
    }
    const Wide scale = normaliser(total, exponents_);
    for (int k = 0; k < modes_; ++k) {
      factor[k] = factor[k] * scale;
      filtered[k] = predicted[k] * factor[k];
      for (int s = k * counts_; s < (k + 1) * counts_; ++s) state_[s] = settled(state_[s] * factor[k]);
    }
    mass_ = sum(filtered, modes_);
    const Wide per_predicted = reciprocal(sum(predicted, modes_)), per_filtered = reciprocal(mass_);
    for (int k = 0; k < modes_; ++k) {
      predicted_[step * modes_ + k] = real(predicted[k] * per_predicted);
      filtered_[step * modes_ + k] = real(filtered[k] * per_filtered);
    }
  }

  void finish(int lane) const {
    const std::int64_t b = first_sequence_ + lane, steps = rows_.steps[lane];
    const double log_likelihood = mass_.log(lane) + std::numbers::ln2 * lane_of(d, exponents_, lane);
    const bool is_undefined = steps < reference::Sequence(chain_, b).length && !std::isinf(log_likelihood);
    if (out_.log_likelihood != nullptr) out_.log_likelihood[b] = is_undefined ? reference::kNotANumber : log_likelihood;
    const Wide per_mass = reciprocal(mass_);
    for (int s = 0; s < states_ && out_.log_state != nullptr; ++s) {
      out_.log_state[b * states_ + s] = is_undefined ? reference::kImpossible : (state_[s] * per_mass).log(lane);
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
  int modes_;
  int counts_;
  int states_;
  Wide::Constant* stay_;
  Wide::Constant* reset_;
  Wide* state_;
  Wide* shared_transition_;
  Real* log_emission_;  ///< this and the next four hold one stretch
  Real* log_transition_;
  Real* predicted_;
  Real* filtered_;
  Real interrupt_[kStretch];
  std::int64_t first_sequence_ = 0;
  LaneRows<Wide::Tag> rows_;
  Wide mass_;
  Real exponents_;
};

/// Takes the workspace from the carver, and runs the filter unless `out` is null.
void filter_on_target(Carver& carver, const amore_context& context, const amore_chain& chain, const double* resume,
                      const amore_filtered* out) {
  const std::int64_t groups = divide_up(chain.batch, Wide::kLanes);
  const ThreadPool pool(carver, context, groups, measure<Filter>(chain, resume, amore_filtered{}));
  if (out != nullptr) pool.run<Filter>(groups, chain, resume, *out);
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::kernels {
namespace cpu {

HWY_EXPORT(filter_on_target);
auto dispatched_filter() { return &HWY_DYNAMIC_DISPATCH(filter_on_target); }

}  // namespace cpu

std::size_t Cpu::filter_workspace(const amore_context& context, const amore_chain& chain) const {
  Carver carver;
  cpu::dispatched_filter()(carver, context, chain, nullptr, nullptr);
  return carver.bytes();
}

amore_status Cpu::filter(const amore_context& context, const amore_chain& chain, const double* resume,
                         const amore_filtered& out) const {
  Carver carver(context.workspace);
  cpu::dispatched_filter()(carver, context, chain, resume, &out);
  return AMORE_OK;
}

}  // namespace amore::kernels
#endif
