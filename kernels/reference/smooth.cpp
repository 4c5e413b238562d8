// Forward-backward. Equations (1) to (3) are in sequence.hpp. From beta_T-1 = 1, with u_t = e_t beta_t / Z_t:
//
//   (4)  restart_t(j)    = sum_k A_t(j, k) u_t(k, 1)
//   (5)  beta_t-1(j, c)  = g_t(j, c) u_t(j, c+) + (1 - g_t(j, c)) restart_t(j)
//   (6)  posterior_t(k)  = sum_c alpha_t(k, c) beta_t(k, c)
//   (7)  d log L / d log A_t(j, k) = leave_t(j) A_t(j, k) u_t(k, 1)
//   (8)  d log L / d g_t(j, c)     = alpha_t-1(j, c) (u_t(j, c+) - restart_t(j))
#include <utility>

#include "kernels/carver.hpp"
#include "kernels/reference/reference.hpp"
#include "kernels/reference/sequence.hpp"

namespace amore::kernels {
namespace reference {
namespace {

double cut_off(double gradient) { return std::clamp(gradient, -AMORE_MAX_GRADIENT, AMORE_MAX_GRADIENT); }

/// Keeps alpha at every D-th step and recomputes the steps between, which brings the memory down to O(T K).
class Smoother {
 public:
  Smoother(Carver& carver, const amore_chain& chain, const amore_smoothed& out)
      : chain_(chain),
        out_(out),
        states_(chain.modes * chain.counts),
        interval_(chain.counts),
        kept_(carver.take<double>((chain.steps / interval_ + 1) * states_)),
        between_(carver.take<double>(std::min(interval_, chain.steps) * states_)),
        evidence_(carver.take<Sequence::Evidence>(chain.steps)),
        beta_(carver.take<double>(states_)),
        grad_stay_(carver.take<double>(states_)),
        grad_transition_(carver.take<double>(chain.modes * chain.modes)) {}

  void run(Gradients gradients) {
    const int modes = chain_.modes;
    const std::int64_t rows = chain_.batch * chain_.steps;
    clear(chain_.type, out_.posterior, rows * modes);
    clear(chain_.type, out_.grad_interrupt, rows);
    if (chain_.transition_per_step != 0) clear(chain_.type, out_.grad_transition, rows * modes * modes);
    std::fill_n(grad_stay_, states_, 0.0);
    std::fill_n(grad_transition_, modes * modes, 0.0);

    for (std::int64_t b = 0; b < chain_.batch; ++b) {
      const Sequence sequence(chain_, b);
      const double log_likelihood = sequence.is_undefined() ? kNotANumber : forward(sequence);
      if (out_.log_likelihood != nullptr) out_.log_likelihood[b] = log_likelihood;
      if (std::isfinite(log_likelihood)) backward(sequence);
      if (gradients == Gradients::kEach) flush_sums(b);
    }
    if (gradients == Gradients::kSummed) flush_sums(0);
  }

 private:
  /// Moves the sums so far into a row of each shared gradient.
  void flush_sums(std::int64_t row) {
    const auto flush = [&](double* sums, int count, void* array) {
      for (int i = 0; i < count; ++i) write(chain_.type, array, row * count + i, cut_off(std::exchange(sums[i], 0)));
    };
    flush(grad_stay_, states_, out_.grad_stay);
    flush(grad_initial_.data(), chain_.modes, out_.grad_initial);
    if (chain_.transition_per_step == 0) flush(grad_transition_, chain_.modes * chain_.modes, out_.grad_transition);
  }

  double* alpha(std::int64_t t) const {
    return t % interval_ == 0 ? kept_ + t / interval_ * states_ : between_ + t % interval_ * states_;
  }

  void advance(const Sequence& sequence, std::int64_t t) {
    if (t == 0) {
      sequence.start(alpha(t));
    } else {
      sequence.predict(t, alpha(t - 1), alpha(t));
    }
    evidence_[t] = sequence.observe(t, alpha(t));
  }

  double forward(const Sequence& sequence) {
    double log_likelihood = 0;
    for (std::int64_t t = 0; t < sequence.length && log_likelihood != kImpossible; ++t) {
      advance(sequence, t);
      log_likelihood += evidence_[t].total();
    }
    return log_likelihood;
  }

  void backward(const Sequence& sequence) {
    std::fill_n(beta_, states_, 0.0);
    for (std::int64_t t = sequence.length - 1; t >= 0; --t) {
      write_posterior(sequence, t);
      if (t == 0) break;
      for (std::int64_t s = t - interval_ + 1; t % interval_ == 0 && s < t; ++s) advance(sequence, s);
      step_back(sequence, t);
    }
  }

  /// Equation (6). Its sum is 1 but for rounding, which is taken out of beta here so that it cannot build up.
  void write_posterior(const Sequence& sequence, std::int64_t t) {
    PerMode posterior;
    posterior.fill(kImpossible);
    for (int s = 0; s < states_; ++s) {
      posterior[s / sequence.counts] = log_add(posterior[s / sequence.counts], alpha(t)[s] + beta_[s]);
    }
    const double total = log_sum(posterior.data(), sequence.modes);
    for (int s = 0; s < states_; ++s) beta_[s] -= total;
    for (int k = 0; k < sequence.modes; ++k) {
      const double probability = std::exp(posterior[k] - total);
      write(chain_.type, out_.posterior, (sequence.first_row + t) * sequence.modes + k, probability);
      if (t == 0) grad_initial_[k] += probability;
    }
  }

  /// From beta_t to beta_t-1, with the gradients of the step into t.
  void step_back(const Sequence& sequence, std::int64_t t) {
    const int counts = sequence.counts;
    const double* before = alpha(t - 1);
    for (int s = 0; s < states_; ++s) {
      beta_[s] += sequence.log_emission(t, s / counts) - evidence_[t].emission - evidence_[t].rest;
    }
    const PerMode restart = restart_and_transition_gradient(sequence, t);

    // A term this large is cut off even after a product with the smallest float, and sums of it stay finite.
    const auto bounded_exp = [](double x) { return std::exp(std::min(x, 600.0)); };
    double grad_interrupt = 0;
    for (int j = 0; j < sequence.modes; ++j) {
      for (int c = 0; c < counts; ++c) {
        const int s = j * counts + c;
        const double onward = beta_[j * counts + sequence.next_count(c)];
        const double grad_go_on = bounded_exp(before[s] + onward) - bounded_exp(before[s] + restart[j]);  // (8)
        grad_stay_[s] += grad_go_on * (1 - sequence.interrupt(t));
        grad_interrupt -= grad_go_on * sequence.stay(j, c);
        beta_[s] = log_add(sequence.log_go_on(t, j, c) + onward, sequence.log_reset(t, j, c) + restart[j]);  // (5)
      }
    }
    write(chain_.type, out_.grad_interrupt, sequence.first_row + t, cut_off(grad_interrupt));
  }

  /// Equations (4) and (7), while beta_ holds u_t.
  PerMode restart_and_transition_gradient(const Sequence& sequence, std::int64_t t) {
    const PerMode leaving = sequence.leave(t, alpha(t - 1));
    PerMode restart;
    restart.fill(kImpossible);
    for (int j = 0; j < sequence.modes; ++j) {
      for (int k = 0; k < sequence.modes; ++k) {
        const double onward = sequence.log_transition(t, j, k) + beta_[k * sequence.counts];
        restart[j] = log_add(restart[j], onward);
        const double gradient = std::exp(leaving[j] + onward);
        if (chain_.transition_per_step != 0) {
          write(chain_.type, out_.grad_transition, sequence.transition_index(t, j, k), gradient);
        } else {
          grad_transition_[sequence.transition_index(t, j, k)] += gradient;
        }
      }
    }
    return restart;
  }

  const amore_chain& chain_;
  amore_smoothed out_;
  int states_;
  std::int64_t interval_;
  double* kept_;
  double* between_;
  Sequence::Evidence* evidence_;
  double* beta_;
  double* grad_stay_;
  double* grad_transition_;
  PerMode grad_initial_{};
};

}  // namespace
}  // namespace reference

std::size_t Reference::forward_backward_workspace(const amore_context&, const amore_chain& chain) const {
  return measure<reference::Smoother>(chain, amore_smoothed{});
}

amore_status Reference::forward_backward(const amore_context& context, const amore_chain& chain,
                                         const amore_smoothed& out, Gradients gradients) const {
  Carver carver(context.workspace);
  reference::Smoother(carver, chain, out).run(gradients);
  return AMORE_OK;
}

}  // namespace amore::kernels
