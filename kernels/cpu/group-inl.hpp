// A group of windows, one in each lane: how each starts and ends, and where its results go.
#if defined(AMORE_KERNELS_CPU_GROUP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_GROUP_INL
#undef AMORE_KERNELS_CPU_GROUP_INL
#else
#define AMORE_KERNELS_CPU_GROUP_INL
#endif

#include "kernels/cpu/lanes-inl.hpp"
#include "kernels/cpu/numbers-inl.hpp"
#include "kernels/cpu/windows.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

template <class Number>
class Group {
 public:
  using Real = typename Number::Real;
  using Mask = hn::Mask<typename Number::Tag>;

  /// Takes the first windows. Lanes to spare repeat the last of them.
  Group(const amore_chain& chain, std::span<Window* const> windows)
      : exponents(hn::Zero(d)),
        chain_(chain),
        states_(chain.modes * chain.counts),
        size_(static_cast<int>(std::min<std::size_t>(windows.size(), kLanes))) {
    for (int lane = 0; lane < kLanes; ++lane) {
      const Window& window = *(window_[lane] = windows[std::min(lane, size_ - 1)]);
      rows.first[lane] = window.sequence * chain.steps + window.begin;
      rows.steps[lane] = window.steps;
    }
    longest = rows.steps[0];
    shortest = rows.steps[kLanes - 1];
    steps_ = from_lanes(d, [&](int lane) { return rows.steps[lane]; });
  }

  bool writes_output() const { return window_[0]->sums != nullptr; }

  /// The lanes whose window includes this step.
  HWY_INLINE Mask runs(std::int64_t t) const { return hn::Lt(hn::Set(d, static_cast<Lane>(t)), steps_); }

  HWY_INLINE void add_to_log_likelihood(const Real* values, int count) {
    const auto* lanes = reinterpret_cast<const Lane*>(values);
    for (int i = 0; i < count; ++i) {
#pragma omp simd
      for (int lane = 0; lane < kLanes; ++lane) log_likelihood_[lane] += lanes[i * kLanes + lane];
    }
  }

  /// Writes alpha before the first step: from the seam, or from step 0 of the sequence.
  HWY_NOINLINE void start(Number* alpha) {
    const int counts = chain_.counts;
    const int first_counts = chain_.start_at_any_count != 0 ? counts : 1;
    double log_first[kLanes][AMORE_MAX_MODES];
    for (int lane = 0; lane < kLanes; ++lane) weigh_first_step(lane, log_first[lane]);
    for (int k = 0; k < chain_.modes; ++k) {
      const Number mode = Number::exp(from_lanes(d, [&](int lane) { return log_first[lane][k]; }));
      const Number each = floored_product(mode, Number::all(Number::constant(1.0 / first_counts)));
      for (int c = 0; c < counts; ++c) alpha[k * counts + c] = c < first_counts ? each : Number::floor();
    }
    read_seams(&Window::alpha_in, alpha);
    mass = sum(alpha, states_);
  }

  /// Between the passes. Writes beta after the last step, scaled so that the posteriors sum to 1.
  HWY_NOINLINE void turn(const Number* alpha, Number* beta) {
    write_seams(&Window::alpha_out, alpha);
    for (int s = 0; s < states_; ++s) beta[s] = Number::one();
    const Mask at_seam = read_seams(&Window::beta_in, beta);
    Number overlap = Number::zero();
    for (int s = 0; s < states_; ++s) overlap = mul_add(alpha[s], beta[s], overlap);
    last_beta = reciprocal(select(at_seam, overlap, mass));
    for (int s = 0; s < states_; ++s) beta[s] = beta[s] * last_beta;
  }

  /// Given alpha and beta before the first step, and all the sums but that for log_initial.
  HWY_NOINLINE void finish(const Number* alpha, const Number* beta, Real* sums, const amore_smoothed& out) {
    const SumLayout layout(chain_);
    write_seams(&Window::beta_out, beta);
    exposure.add(sum(beta, states_));
    for (int k = 0; k < chain_.modes; ++k) {
      Number posterior = Number::zero();
      for (int s = k * chain_.counts; s < (k + 1) * chain_.counts; ++s)
        posterior = mul_add(alpha[s], beta[s], posterior);
      sums[layout.initial + k] = hn::Min(without_floor(posterior), hn::Set(d, 1));
    }

    for (int lane = 0; lane < size_; ++lane) {
      Window& window = *window_[lane];
      window.in_range = exposure.is_small(lane);
      window.log_likelihood = log_likelihood_[lane] + std::numbers::ln2 * lane_of(d, exponents, lane) + mass.log(lane);
      if (std::isinf(last_beta.log(lane))) window.log_likelihood = -std::numeric_limits<double>::infinity();
      if (window.sums == nullptr) continue;
      const auto* lanes = reinterpret_cast<const Lane*>(sums) + lane;
      for (int i = out.grad_stay != nullptr ? 0 : layout.initial; i < layout.size; ++i)
        window.sums[i] = lanes[i * kLanes];
    }
  }

  void give_up() const {
    for (int lane = 0; lane < size_; ++lane) window_[lane]->in_range = false;
  }

  LaneRows<typename Number::Tag> rows;
  std::int64_t longest = 0;
  std::int64_t shortest = 0;
  Real exponents;    ///< the sum of the steps' scales, in powers of two
  Number mass;       ///< the sum of alpha after the window's last step
  Number last_beta;  ///< beta there, in the lanes without a seam
  Exposure<Number> exposure;

 private:
  using Lane = typename Number::Lane;
  static constexpr typename Number::Tag d{};
  static constexpr int kLanes = Number::kLanes;

  static HWY_INLINE Number sum(const Number* values, int count) {
    Number total = Number::zero();
    for (int i = 0; i < count; ++i) total = total + values[i];
    return total;
  }

  /// Each mode's log-weight after step 0, less that of the best, which goes to the likelihood.
  void weigh_first_step(int lane, double* log_first) {
    std::fill_n(log_first, chain_.modes, 0.0);
    if (window_[lane]->alpha_in != nullptr) return;
    const float* emission = static_cast<const float*>(chain_.log_emission) + (rows.first[lane] - 1) * chain_.modes;
    const auto* initial = static_cast<const float*>(chain_.log_initial);
    const auto weight = [&](int k) { return double{emission[k]} + initial[k]; };
    const auto lead = [&](int k, int other) {
      return (double{emission[k]} - emission[other]) + (double{initial[k]} - initial[other]);
    };
    int best = 0;
    for (int k = 1; k < chain_.modes; ++k) best = std::isinf(weight(best)) || lead(k, best) > 0 ? k : best;
    log_likelihood_[lane] = weight(best);
    // If every mode is forbidden, Narrow is to meet a NaN and Wide only zeros.
    const bool is_impossible = Number::kExact && std::isinf(weight(best));
    for (int k = 0; k < chain_.modes; ++k) log_first[k] = is_impossible ? weight(best) : lead(k, best);
  }

  /// Overwrites the lanes that have this seam, and returns which they are.
  Mask read_seams(const double* Window::*seam, Number* state) const {
    const Mask has_seam = hn::Gt(from_lanes(d, [&](int lane) { return window_[lane]->*seam != nullptr; }), hn::Zero(d));
    for (int s = 0; s < states_ && !hn::AllFalse(d, has_seam); ++s) {
      const auto value = [&](int lane) { return window_[lane]->*seam != nullptr ? (window_[lane]->*seam)[s] : 0; };
      state[s] = select(has_seam, Number::from_seam(from_lanes(d, value)), state[s]);
    }
    return has_seam;
  }

  void write_seams(double* Window::*seam, const Number* state) const {
    const Number scale = reciprocal(sum(state, states_));
    for (int lane = 0; lane < size_; ++lane) {
      double* values = window_[lane]->*seam;
      for (int s = 0; s < states_ && values != nullptr; ++s) values[s] = (state[s] * scale).seam(lane);
    }
  }

  const amore_chain& chain_;
  int states_;
  int size_;
  Window* window_[kLanes];
  Real steps_;
  double log_likelihood_[kLanes] = {};
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
