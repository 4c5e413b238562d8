// The most probable path, one sequence in each lane, in logarithms of double precision.
//
// A count has one predecessor unless it is the first or the last. So a step leaves one number for each mode, from which
// the way back is read: twice the state that its first count came from, plus 1 if its last count came from itself.
#include "kernels/cpu/cpu.hpp"
#include "kernels/cpu/parallel.hpp"
#include "kernels/cpu/targets.hpp"
#include "kernels/reference/sequence.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/cpu/viterbi.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/cpu/lanes-inl.hpp"
#include "kernels/cpu/numbers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

class Viterbi {
 public:
  using Tag = hn::ScalableTag<double>;
  static constexpr int kLanes = hn::MaxLanes(Tag());

  Viterbi(Carver& carver, const amore_chain& chain, const BestPath& out)
      : chain_(chain),
        out_(out),
        modes_(chain.modes),
        counts_(chain.counts),
        width_(static_cast<int>(std::min<std::int64_t>(kLanes, chain.batch))),
        log_go_on_(carver.take<double>(modes_ * counts_)),
        log_reset_(carver.take<double>(modes_ * counts_)),
        best_(carver.take<Real>(modes_ * counts_)),
        emission_(carver.take<Real>(modes_)),
        log_emission_(carver.take<Real>(kStretch * modes_)),
        log_transition_(carver.take<Real>(kStretch * modes_ * modes_)),
        origins_(carver.take<std::int32_t>(chain.steps * modes_ * width_ + kLanes)) {}

  void prepare() {
    for (int s = 0; s < modes_ * counts_; ++s) {
      const double stay = static_cast<const float*>(chain_.stay)[s];
      log_go_on_[s] = std::log(stay);
      log_reset_[s] = std::log(1 - stay);
    }
    if (chain_.transition_per_step != 0 || chain_.steps == 0) return;
    for (int i = 0; i < modes_ * modes_; ++i)
      log_transition_[i] = hn::Set(d, static_cast<const float*>(chain_.log_transition)[i]);
    if (counts_ == 1) fold_in_counts(log_transition_);
  }

  void operator()(std::int64_t task) {
    first_sequence_ = task * kLanes;
    const int lanes = static_cast<int>(std::min<std::int64_t>(kLanes, chain_.batch - first_sequence_));
    start(lanes);
    const std::int64_t longest = *std::max_element(rows_.steps, rows_.steps + lanes);
    for (std::int64_t t = 0;; ++t) {
      for (int lane = 0; lane < lanes; ++lane) {
        if (rows_.steps[lane] == t) finish(lane);
      }
      if (t == longest) break;
      const int step = t % kStretch;
      if (step == 0) {
        rows_.load(chain_.log_emission, modes_, t, log_emission_);
        if (chain_.transition_per_step != 0) rows_.load(chain_.log_transition, modes_ * modes_, t, log_transition_);
      }
      Real peak[AMORE_MAX_MODES];
      for (int k = 0; k < modes_ && t == 0; ++k) peak[k] = best_[k * counts_];
      if (t > 0) advance(t, transitions(step), peak);
      observe(log_emission_ + step * modes_, peak);
    }
  }

 private:
  using Real = hn::Vec<Tag>;
  static constexpr Tag d{};

  static HWY_INLINE Real impossible() { return hn::Set(d, reference::kImpossible); }

  /// Keeps the first of equals.
  static HWY_INLINE void offer(Real value, Real origin, Real& best, Real& best_origin) {
    best_origin = hn::IfThenElse(hn::Gt(value, best), origin, best_origin);
    best = hn::Max(best, value);
  }

  void start(int lanes) {
    rows_ = {};
    for (int lane = 0; lane < lanes; ++lane) {
      const reference::Sequence sequence(chain_, first_sequence_ + lane);
      rows_.first[lane] = sequence.first_row;
      rows_.steps[lane] = sequence.length;
    }
    const int first_counts = chain_.start_at_any_count != 0 ? counts_ : 1;
    for (int k = 0; k < modes_; ++k) {
      const Real first = hn::Set(d, static_cast<const float*>(chain_.log_initial)[k] - std::log(first_counts));
      for (int c = 0; c < counts_; ++c) best_[k * counts_ + c] = c < first_counts ? first : impossible();
    }
    taken_ = undefined_ = hn::Zero(d);
  }

  HWY_INLINE void note_undefined(const Real* logs, int count) {
    auto defined = hn::Eq(undefined_, hn::Zero(d));
    for (int i = 0; i < count; ++i) defined = hn::And(defined, hn::Lt(logs[i], hn::Neg(impossible())));
    undefined_ = hn::IfThenZeroElse(defined, hn::Set(d, 1));
  }

  /// With one count, going on and resetting into the same mode are the same step of a path.
  void fold_in_counts(Real* matrix) const {
    for (int j = 0; j < modes_; ++j, matrix += modes_) {
      for (int k = 0; k < modes_; ++k) matrix[k] = hn::Add(matrix[k], hn::Set(d, log_reset_[j]));
      if (log_go_on_[j] == reference::kImpossible) continue;
      const auto* own = reinterpret_cast<const double*>(matrix + j);
      matrix[j] = from_lanes(d, [&](int lane) { return reference::log_add(own[lane], log_go_on_[j]); });
    }
  }

  HWY_INLINE const Real* transitions(int step) {
    if (chain_.transition_per_step == 0) return log_transition_;
    Real* const matrix = log_transition_ + step * modes_ * modes_;
    note_undefined(matrix, modes_ * modes_);
    if (counts_ == 1) fold_in_counts(matrix);
    return matrix;
  }

  /// `peak` [K] receives the best of each mode's counts.
  HWY_INLINE void advance(std::int64_t t, const Real* matrix, Real* peak) {
    Real leaving[AMORE_MAX_MODES], leaver[AMORE_MAX_MODES], lingers[AMORE_MAX_MODES];
    const Real two = hn::Set(d, 2);
    for (int j = 0; j < modes_; ++j) {
      Real* const best = best_ + j * counts_;
      const double *go_on = log_go_on_ + j * counts_, *reset = log_reset_ + j * counts_;
      const Real emission = emission_[j];
      Real origin = hn::Set(d, 2 * j * counts_), from = origin;
      Real leave = impossible(), top = impossible(), arriving = impossible();
      lingers[j] = hn::Zero(d);
      if (counts_ == 1) {
        leave = hn::Add(best[0], emission);
      } else {
        for (int c = 0; c < counts_; ++c, origin = hn::Add(origin, two)) {
          const Real before = hn::Add(best[c], emission);
          offer(hn::Add(before, hn::Set(d, reset[c])), origin, leave, from);
          best[c] = arriving;
          arriving = hn::Add(before, hn::Set(d, go_on[c]));
          top = hn::Max(top, arriving);
        }
        offer(arriving, hn::Set(d, 1), best[counts_ - 1], lingers[j]);
      }
      leaving[j] = leave;
      leaver[j] = from;
      peak[j] = top;
    }
    const hn::Rebind<std::int32_t, Tag> integers;
    for (int k = 0; k < modes_; ++k) {
      Real entry = impossible(), from = hn::Zero(d);
      for (int j = 0; j < modes_; ++j) offer(hn::Add(leaving[j], matrix[j * modes_ + k]), leaver[j], entry, from);
      best_[k * counts_] = entry;
      peak[k] = hn::Max(peak[k], entry);
      // Lanes past the width spill into the next place, which is written later.
      hn::StoreU(hn::DemoteTo(integers, hn::Add(from, lingers[k])), integers, origins_ + (t * modes_ + k) * width_);
    }
  }

  /// The leading mode's emission is taken from all, which keeps the digits of the states that matter.
  HWY_INLINE void observe(const Real* logs, const Real* peak) {
    note_undefined(logs, modes_);
    Real score = impossible(), leading = hn::Zero(d);
    for (int k = 0; k < modes_; ++k) offer(hn::Add(peak[k], logs[k]), logs[k], score, leading);
    for (int k = 0; k < modes_; ++k) emission_[k] = hn::Sub(logs[k], leading);
    taken_ = hn::Add(taken_, leading);
  }

  void finish(int lane) const {
    const reference::Sequence sequence(chain_, first_sequence_ + lane);
    double best = sequence.length > 0 ? reference::kImpossible : 0;
    int mode = 0, count = 0;
    for (int k = 0; k < modes_ && sequence.length > 0; ++k) {
      const double emission = lane_of(d, emission_[k], lane);
      for (int c = 0; c < counts_; ++c) {
        const double value = lane_of(d, best_[k * counts_ + c], lane) + emission;
        if (value > best) best = value, mode = k, count = c;
      }
    }
    // The first two steps read all that the steps share.
    bool is_undefined = lane_of(d, undefined_, lane) != 0;
    for (std::int64_t t = 0; t < std::min<std::int64_t>(sequence.length, 2); ++t)
      is_undefined = is_undefined || sequence.is_undefined(t, t == 0);
    const double log_probability = is_undefined ? reference::kNotANumber : lane_of(d, taken_, lane) + best;
    if (out_.log_probability != nullptr) out_.log_probability[first_sequence_ + lane] = log_probability;
    if (out_.modes == nullptr) return;

    std::int32_t* const path = out_.modes + sequence.first_row;
    const std::int64_t length = std::isfinite(log_probability) ? sequence.length : 0;
    std::fill(path + length, path + chain_.steps, 0);
    for (std::int64_t t = length - 1; t >= 0; --t) {
      path[t] = mode;
      if (t == 0) break;
      const std::int32_t origin = origins_[(t * modes_ + mode) * width_ + lane];
      if (counts_ == 1) {
        mode = origin / 2;
      } else if (count == 0) {
        mode = origin / 2 / counts_;
        count = origin / 2 % counts_;
      } else if (count < counts_ - 1 || origin % 2 == 0) {
        --count;
      }
    }
  }

  const amore_chain& chain_;
  const BestPath& out_;
  int modes_;
  int counts_;
  int width_;  ///< the lanes that any group uses
  double* log_go_on_;
  double* log_reset_;
  Real* best_;          ///< [K, D]: of any path to each state, but for the last step's emission,
  Real* emission_;      ///< [K]: which is this
  Real* log_emission_;  ///< this and the next hold one stretch
  Real* log_transition_;
  std::int32_t* origins_;  ///< [T, K, width]
  std::int64_t first_sequence_ = 0;
  LaneRows<Tag> rows_;
  Real taken_;
  Real undefined_;
};

/// Takes the workspace from the carver, and decodes unless `out` is null.
void viterbi_on_target(Carver& carver, const amore_context& context, const amore_chain& chain, const BestPath* out) {
  const std::int64_t groups = divide_up(chain.batch, Viterbi::kLanes);
  const ThreadPool pool(carver, context, groups, measure<Viterbi>(chain, BestPath{}));
  if (out != nullptr) pool.run<Viterbi>(groups, chain, *out);
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::kernels {
namespace cpu {

HWY_EXPORT(viterbi_on_target);
template <class... Arguments>
void dispatch_viterbi(Arguments&&... arguments) {
  HWY_DYNAMIC_DISPATCH(viterbi_on_target)(arguments...);
}

}  // namespace cpu

std::size_t Cpu::viterbi_workspace(const amore_context& context, const amore_chain& chain) const {
  Carver carver;
  cpu::dispatch_viterbi(carver, context, chain, nullptr);
  return std::max(carver.bytes(), Reference::viterbi_workspace(context, chain));
}

amore_status Cpu::viterbi(const amore_context& context, const amore_chain& chain, const BestPath& out) const {
  // Interrupts take two logarithms for each state and step, beside which the rest is nothing.
  if (chain.interrupt != nullptr) return Reference::viterbi(context, chain, out);
  Carver carver(context.workspace);
  cpu::dispatch_viterbi(carver, context, chain, &out);
  return AMORE_OK;
}

}  // namespace amore::kernels
#endif
