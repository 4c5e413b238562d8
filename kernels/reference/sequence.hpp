// One sequence of a chain in log space, and the forward recursion that smoothing and filtering share.
//
// With g_t(k, c) = stay(k, c) (1 - interrupt_t), c+ = min(c + 1, D), transitions A and emissions e:
//
//   (1)  leave_t(j)       = sum_c alpha_t-1(j, c) (1 - g_t(j, c))
//   (2)  predicted_t(k, c) = [c = 1] sum_j leave_t(j) A_t(j, k) + sum_{b: b+ = c} alpha_t-1(k, b) g_t(k, b)
//   (3)  alpha_t(k, c)    = predicted_t(k, c) e_t(k) / Z_t, which sums to 1; the likelihood is the product of Z_t.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>

#include "amore/kernels.h"

namespace amore::kernels::reference {

inline constexpr double kImpossible = -std::numeric_limits<double>::infinity();
inline constexpr double kNotANumber = std::numeric_limits<double>::quiet_NaN();

using PerMode = std::array<double, AMORE_MAX_MODES>;

inline double log_add(double a, double b) {
  if (a < b) std::swap(a, b);
  return b == kImpossible ? a : a + std::log1p(std::exp(b - a));
}

inline double log_sum(const double* values, int count) {
  const double largest = *std::max_element(values, values + count);
  if (largest == kImpossible) return largest;
  double sum = 0;
  for (int i = 0; i < count; ++i) sum += std::exp(values[i] - largest);
  return largest + std::log(sum);
}

inline double read(amore_type type, const void* array, std::int64_t index) {
  return type == AMORE_FLOAT32 ? static_cast<const float*>(array)[index] : static_cast<const double*>(array)[index];
}

/// Does nothing if the output is not wanted.
inline void write(amore_type type, void* array, std::int64_t index, double value) {
  if (array == nullptr) return;
  if (type == AMORE_FLOAT32) {
    static_cast<float*>(array)[index] = static_cast<float>(value);
  } else {
    static_cast<double*>(array)[index] = value;
  }
}

inline void clear(amore_type type, void* array, std::int64_t count) {
  for (std::int64_t i = 0; i < count; ++i) write(type, array, i, 0);
}

/// States are arrays [K, D] of logarithms, and counts run from 0 here.
class Sequence {
 public:
  Sequence(const amore_chain& chain, std::int64_t index)
      : modes(chain.modes),
        counts(chain.counts),
        states(modes * counts),
        length(chain.lengths != nullptr ? chain.lengths[index] : chain.steps),
        first_row(index * chain.steps),
        chain_(chain) {}

  const int modes;
  const int counts;
  const int states;
  const std::int64_t length;
  const std::int64_t first_row;  ///< of this sequence among the batch's B T rows

  double log_emission(std::int64_t t, int k) const { return at(chain_.log_emission, (first_row + t) * modes + k); }
  std::int64_t transition_index(std::int64_t t, int j, int k) const {
    return ((chain_.transition_per_step != 0 ? first_row + t : 0) * modes + j) * modes + k;
  }
  double log_transition(std::int64_t t, int j, int k) const {
    return at(chain_.log_transition, transition_index(t, j, k));
  }
  double stay(int k, int c) const { return at(chain_.stay, k * counts + c); }
  double interrupt(std::int64_t t) const {
    return chain_.interrupt != nullptr ? at(chain_.interrupt, first_row + t) : 0;
  }
  double log_go_on(std::int64_t t, int k, int c) const { return std::log(stay(k, c) * (1 - interrupt(t))); }
  double log_reset(std::int64_t t, int k, int c) const { return std::log(1 - stay(k, c) + stay(k, c) * interrupt(t)); }
  int next_count(int c) const { return std::min(c + 1, counts - 1); }

  /// Whether step t reads a NaN or +inf: from the initial distribution if it is the start, or else from a transition.
  bool is_undefined(std::int64_t t, bool is_start) const {
    double sum = is_start ? 0 : interrupt(t);
    const auto note = [&sum](double value) { sum += value < -kImpossible ? 0 : kNotANumber; };
    for (int k = 0; k < modes; ++k) {
      note(log_emission(t, k));
      if (is_start) note(at(chain_.log_initial, k));
      for (int j = 0; j < modes && !is_start; ++j) note(log_transition(t, j, k));
      for (int c = 0; c < counts && t == 0; ++c) note(stay(k, c));
    }
    return std::isnan(sum);
  }

  bool is_undefined() const {
    for (std::int64_t t = 0; t < length; ++t) {
      if (is_undefined(t, t == 0)) return true;
    }
    return false;
  }

  void start(double* predicted) const {
    const int first_counts = chain_.start_at_any_count != 0 ? counts : 1;
    std::fill_n(predicted, states, kImpossible);
    for (int k = 0; k < modes; ++k) {
      std::fill_n(predicted + k * counts, first_counts, at(chain_.log_initial, k) - std::log(first_counts));
    }
  }

  /// Equation (1).
  PerMode leave(std::int64_t t, const double* before) const {
    PerMode leaving;
    leaving.fill(kImpossible);
    for (int j = 0; j < modes; ++j) {
      for (int c = 0; c < counts; ++c) leaving[j] = log_add(leaving[j], before[j * counts + c] + log_reset(t, j, c));
    }
    return leaving;
  }

  /// Equation (2).
  void predict(std::int64_t t, const double* before, double* predicted) const {
    const PerMode leaving = leave(t, before);
    std::fill_n(predicted, states, kImpossible);
    for (int k = 0; k < modes; ++k) {
      double* row = predicted + k * counts;
      for (int j = 0; j < modes; ++j) row[0] = log_add(row[0], leaving[j] + log_transition(t, j, k));
      for (int c = 0; c < counts; ++c) {
        row[next_count(c)] = log_add(row[next_count(c)], before[k * counts + c] + log_go_on(t, k, c));
      }
    }
  }

  /// The emission of the mode that leads after step t. Taking it from all the emissions first keeps the digits of the
  /// states that matter, however large the emissions are.
  double leading_emission(std::int64_t t, const double* predicted) const {
    double best = kImpossible, emission = 0;
    for (int k = 0; k < modes; ++k) {
      const double score = *std::max_element(predicted + k * counts, predicted + (k + 1) * counts) + log_emission(t, k);
      if (score > best) emission = log_emission(t, k);
      best = std::max(best, score);
    }
    return emission;
  }

  void add_emissions(std::int64_t t, double leading, double* state) const {
    for (int k = 0; k < modes; ++k) {
      const double emission = log_emission(t, k) - leading;
      for (int c = 0; c < counts; ++c) state[k * counts + c] += emission;
    }
  }

  /// log Z_t, in two parts that are not added before they have to be.
  struct Evidence {
    double emission;
    double rest;
    double total() const { return emission + rest; }
  };

  /// Equation (3), in place.
  Evidence observe(std::int64_t t, double* state) const {
    const double leading = leading_emission(t, state);
    add_emissions(t, leading, state);
    const double rest = log_sum(state, states);
    for (int s = 0; s < states && rest != kImpossible; ++s) state[s] -= rest;
    return {leading, rest};
  }

 private:
  double at(const void* array, std::int64_t index) const { return read(chain_.type, array, index); }

  const amore_chain& chain_;
};

}  // namespace amore::kernels::reference
