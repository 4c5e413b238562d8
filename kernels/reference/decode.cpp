// The causal filter and the most probable path.
#include "kernels/carver.hpp"
#include "kernels/reference/reference.hpp"
#include "kernels/reference/sequence.hpp"

namespace amore::kernels {
namespace reference {
namespace {

struct TwoStates {
  TwoStates(Carver& carver, const amore_chain& chain)
      : now(carver.take<double>(chain.modes * chain.counts)), before(carver.take<double>(chain.modes * chain.counts)) {}

  double* now;
  double* before;
};

void write_modes(const Sequence& sequence, std::int64_t t, const double* state, amore_type type, void* out) {
  const double total = log_sum(state, sequence.states);
  for (int k = 0; k < sequence.modes && total != kImpossible; ++k) {
    const double mode = log_sum(state + k * sequence.counts, sequence.counts);
    write(type, out, (sequence.first_row + t) * sequence.modes + k, std::exp(mode - total));
  }
}

/// Returns the log-likelihood, and leaves the last state in `state.now`.
double filter(const Sequence& sequence, const double* resume, amore_type type, const amore_filtered& out,
              TwoStates& state) {
  if (resume != nullptr) {
    std::copy_n(resume, sequence.states, state.now);
  } else {
    sequence.start(state.now);
  }
  double log_likelihood = 0;
  for (std::int64_t t = 0; t < sequence.length && log_likelihood != kImpossible; ++t) {
    const bool is_start = t == 0 && resume == nullptr;
    if (sequence.is_undefined(t, is_start)) {
      std::fill_n(state.now, sequence.states, kImpossible);
      return kNotANumber;
    }
    if (!is_start) {
      std::swap(state.now, state.before);
      sequence.predict(t, state.before, state.now);
    }
    write_modes(sequence, t, state.now, type, out.predicted);
    log_likelihood += sequence.observe(t, state.now).total();
    write_modes(sequence, t, state.now, type, out.filtered);
  }
  return log_likelihood;
}

/// A count has one predecessor unless it is the first or the last, so the way back takes O(T K) memory.
class Viterbi {
 public:
  Viterbi(Carver& carver, const amore_chain& chain)
      : best_(carver, chain),
        origins_(carver.take<Origin>(chain.steps * chain.modes)),
        log_go_on_(carver.take<double>(chain.modes * chain.counts)),
        log_reset_(carver.take<double>(chain.modes * chain.counts)) {}

  /// Writes the path's modes unless `modes` is null, and returns its log-probability.
  double run(const Sequence& sequence, std::int32_t* modes) {
    if (sequence.length == 0) return 0;
    if (sequence.is_undefined()) return kNotANumber;
    double log_probability = 0;
    sequence.start(best_.now);
    for (std::int64_t t = 0; t < sequence.length; ++t) {
      if (t > 0) advance(sequence, t);
      const double leading = sequence.leading_emission(t, best_.now);
      sequence.add_emissions(t, leading, best_.now);
      log_probability += leading;
    }
    int state = static_cast<int>(std::max_element(best_.now, best_.now + sequence.states) - best_.now);
    log_probability += best_.now[state];
    if (log_probability == kImpossible || modes == nullptr) return log_probability;

    for (std::int64_t t = sequence.length - 1; t >= 0; --t) {
      const int mode = state / sequence.counts;
      const int count = state % sequence.counts;
      modes[sequence.first_row + t] = mode;
      if (t == 0) break;
      const Origin& origin = origins_[t * sequence.modes + mode];
      state = count == 0 ? origin.of_first : count == sequence.counts - 1 ? origin.of_last : state - 1;
    }
    return log_probability;
  }

 private:
  struct Origin {
    std::int16_t of_first;
    std::int16_t of_last;
  };

  /// The logarithms are the costly part, and change only with the interrupt.
  void update_steps(const Sequence& sequence, std::int64_t t) {
    if (sequence.interrupt(t) == steps_interrupt_) return;
    steps_interrupt_ = sequence.interrupt(t);
    for (int s = 0; s < sequence.states; ++s) {
      log_go_on_[s] = sequence.log_go_on(t, s / sequence.counts, s % sequence.counts);
      log_reset_[s] = sequence.log_reset(t, s / sequence.counts, s % sequence.counts);
    }
  }

  void advance(const Sequence& sequence, std::int64_t t) {
    const int counts = sequence.counts;
    update_steps(sequence, t);
    std::swap(best_.now, best_.before);
    std::fill_n(best_.now, sequence.states, kImpossible);
    const auto offer = [&](int from, int k, int c, double log_step) {
      if (best_.before[from] + log_step <= best_.now[k * counts + c]) return;
      best_.now[k * counts + c] = best_.before[from] + log_step;
      Origin& origin = origins_[t * sequence.modes + k];
      if (c == 0) origin.of_first = static_cast<std::int16_t>(from);
      if (c == counts - 1) origin.of_last = static_cast<std::int16_t>(from);
    };
    for (int j = 0; j < sequence.modes; ++j) {
      int leaving = j * counts;
      for (int c = 0, s = leaving; c < counts; ++c, ++s) {
        offer(s, j, sequence.next_count(c), log_go_on_[s]);
        if (best_.before[s] + log_reset_[s] > best_.before[leaving] + log_reset_[leaving]) leaving = s;
      }
      for (int k = 0; k < sequence.modes; ++k) {
        // With one count, going on and resetting into the same mode are the same step of a path.
        const double step = log_reset_[leaving] + sequence.log_transition(t, j, k);
        offer(leaving, k, 0, counts == 1 && j == k ? log_add(step, log_go_on_[leaving]) : step);
      }
    }
  }

  TwoStates best_;
  Origin* origins_;
  double* log_go_on_;
  double* log_reset_;
  double steps_interrupt_ = kNotANumber;
};

}  // namespace
}  // namespace reference

std::size_t Reference::filter_workspace(const amore_context&, const amore_chain& chain) const {
  return measure<reference::TwoStates>(chain);
}

amore_status Reference::filter(const amore_context& context, const amore_chain& chain, const double* resume,
                               const amore_filtered& out) const {
  Carver carver(context.workspace);
  reference::TwoStates state(carver, chain);
  reference::clear(chain.type, out.predicted, chain.batch * chain.steps * chain.modes);
  reference::clear(chain.type, out.filtered, chain.batch * chain.steps * chain.modes);
  for (std::int64_t b = 0; b < chain.batch; ++b) {
    const reference::Sequence sequence(chain, b);
    const double* resumed = resume != nullptr ? resume + b * sequence.states : nullptr;
    const double log_likelihood = reference::filter(sequence, resumed, chain.type, out, state);
    if (out.log_likelihood != nullptr) out.log_likelihood[b] = log_likelihood;
    if (out.log_state != nullptr) std::copy_n(state.now, sequence.states, out.log_state + b * sequence.states);
  }
  return AMORE_OK;
}

std::size_t Reference::viterbi_workspace(const amore_context&, const amore_chain& chain) const {
  return measure<reference::Viterbi>(chain);
}

amore_status Reference::viterbi(const amore_context& context, const amore_chain& chain, const BestPath& out) const {
  Carver carver(context.workspace);
  reference::Viterbi viterbi(carver, chain);
  if (out.modes != nullptr) std::fill_n(out.modes, chain.batch * chain.steps, 0);
  for (std::int64_t b = 0; b < chain.batch; ++b) {
    const double log_probability = viterbi.run(reference::Sequence(chain, b), out.modes);
    if (out.log_probability != nullptr) out.log_probability[b] = log_probability;
  }
  return AMORE_OK;
}

}  // namespace amore::kernels
