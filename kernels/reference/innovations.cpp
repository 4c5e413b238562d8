// The innovations of an interacting multiple model filter, a window and a row at a time.
//
// Mode k has a probability p, a mean x, a covariance P, and the sensitivities Z = dx/dw to its free coefficients.
//
//   mix      (1)  share(j,k) = p_j (j = k ? 1 - leaving_j : leaving_j / (K - 1)),   prior_k = sum_j share(j,k)
//            (2)  x_k = sum_j a_j x_j,   P_k = sum_j a_j (P_j + (x_j - x_k)(x_j - x_k)'),   Z_k = a_k Z_k,
//                 with a_j = share(j,k) / prior_k
//   predict  (3)  x = flow(xbar) + Phi (x - xbar),   Z = Phi Z + Psi,   with xbar the trajectory's point, or else x
//            (4)  P = Phi P Phi' + diag(process) |dt|
//   a cell   (5)  e = y_m - x_m - g_m - dg_m/dx (x - predicted x),   H = unit_m + dg_m/dx,   z = H Z + dg_m/dw
//            (6)  S = H P H' + R_m,   G = P H' / S
//            (7)  x += G e,   P -= G S G',   Z -= G z
//   a row    (8)  d = sum e^2 / S,   log_density = log p(d) - sum log S / 2,   w = -2 dlog p/dd
//            (9)  p_k is proportional to prior_k exp(log_density_k - the largest) + 1e-100
//            (10) gradient += weight w sum e z / S,   gauss_newton += weight w sum z z' / S,
//                 grad_process_variance_m += weight |dt| (w e^2 / S - 1) / (2 S)
//   start    (11) x_m = y_m - g_m(guess),   P = diag(R_m), where there is a cell;   Z = 0
//
// The smoother is Bryson and Frazier's, which inverts no covariance. It runs back with an adjoint that starts at 0:
//
//            (12) smoothed = x + P lambda
//            (13) lambda += H' (e / S - G' lambda) for each cell in reverse,   and then lambda = Phi' lambda
#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <numeric>

#include "kernels/carver.hpp"
#include "kernels/reference/flow.hpp"
#include "kernels/reference/reference.hpp"
#include "kernels/reference/sequence.hpp"

namespace amore::kernels {
namespace reference {
namespace {

constexpr double kNotSeen = std::numeric_limits<double>::quiet_NaN();
constexpr double kUnbounded = std::numeric_limits<double>::infinity();
constexpr double kLowestLogDensity = -1e30;   // Finite in single precision.
constexpr double kLargestSquare = 1e200;      // Stands for any squared distance beyond it.
constexpr double kLeastProbability = 1e-100;  // Lets a mode come back that nothing leads into.
constexpr double kOutlierShare = 0.01;
constexpr double kOutlierRange = 20;  // In nats of an outlier's size.

bool all_finite(const double* values, std::int64_t count) {
  return std::all_of(values, values + count, [](double value) { return std::isfinite(value); });
}

double dot(const double* a, const double* b, int count) { return std::inner_product(a, a + count, b, 0.0); }

double log_gamma(double x) {
  int sign = 0;  // std::lgamma would write it to a global.
  return lgamma_r(x, &sign);
}

/// A view of one mode's belief, in the layout of the API.
struct Belief {
  Belief(double* numbers, int states)
      : probability(numbers[0]), mean(numbers + 1), covariance(numbers + 1 + states, states, states) {}

  double& probability;
  double* mean;
  Matrix covariance;
};

struct RowScore {
  double log_density = 0;
  double weight = 0;       ///< w of (8)
  bool has_slope = false;  ///< whether the row adds to the derivatives
};

/// Equation (8) for the innovations of a row with at least one cell, at squared distance d.
RowScore score_row(const amore_innovation_call& call, const double* e, const double* variance, double distance) {
  const bool shares_tail = call.outlier_variance != nullptr;
  double half_cells = 0;
  double log_volume = 0;
  double outlier_size = 0;  // squared
  double log_outlier_volume = 0;
  for (int m = 0; m < call.system.states; ++m) {
    if (std::isnan(e[m])) continue;
    half_cells += 0.5;
    log_volume += std::log(variance[m]) / 2;
    if (!shares_tail) continue;
    outlier_size += (e[m] * e[m] + variance[m]) / call.outlier_variance[m];
    log_outlier_volume += std::log(call.outlier_variance[m]) / 2;
  }
  const double pi = std::numbers::pi;
  const double d = std::min(distance, kLargestSquare);
  const double nu = call.degrees_of_freedom;
  RowScore score{.has_slope = std::isfinite(distance)};
  if (nu == 0) {
    const double ratio = call.gate > 0 && d > call.gate ? call.gate / d : 1;
    const double cost = ratio < 1 ? call.gate * (2 - ratio) : d;
    score.log_density = -half_cells * std::log(2 * pi) - log_volume - cost / 2;
    score.weight = ratio * ratio;
  } else {
    score.log_density = log_gamma(nu / 2 + half_cells) - log_gamma(nu / 2) - half_cells * std::log(nu * pi) -
                        log_volume - (nu / 2 + half_cells) * std::log1p(d / nu);
    score.weight = (nu + 2 * half_cells) / (nu + d);
    if (shares_tail && d > nu) {
      const double log_sphere = std::log(2.0) + half_cells * std::log(pi) - log_gamma(half_cells);
      const double tail = std::log(kOutlierShare / kOutlierRange) - log_sphere -
                          half_cells * std::log(std::min(outlier_size, kLargestSquare)) - log_outlier_volume;
      if (tail > score.log_density) score = {.log_density = tail};
    }
  }
  if (!(score.log_density > kLowestLogDensity)) score.log_density = kLowestLogDensity;
  return score;
}

/// What the smoother needs of each row of a window. A matrix has a row for each of the window's.
struct Record {
  Record(Carver& carver, std::int64_t rows, std::int64_t states)
      : belief(carver, rows, AMORE_BELIEF_SIZE(states)),
        transition(carver, rows, states * states),
        observation(carver, rows, states * states),
        gain(carver, rows, states * states),
        pull(carver, rows, states),
        started(carver.take<bool>(rows)),
        adjoint(carver, 2, states) {}

  Matrix belief;
  Matrix transition;   ///< Phi of the step into the row
  Matrix observation;  ///< H of each cell
  Matrix gain;         ///< G of each cell
  Matrix pull;         ///< e / S of each cell, and NaN without one
  bool* started;
  Matrix adjoint;  ///< lambda, and room for its next value
};

class WindowFilter {
 public:
  WindowFilter(Carver& carver, const amore_innovation_call& call, const amore_innovations_out& out)
      : call_(call),
        system_(call.system),
        out_(out),
        states_(system_.states),
        modes_(system_.modes),
        free_(out.gradient != nullptr || out.gauss_newton != nullptr ? call.free_summands : 0),
        flow_(carver, call, free_),
        beliefs_(carver, modes_, AMORE_BELIEF_SIZE(states_)),
        unmixed_(carver, modes_, AMORE_BELIEF_SIZE(states_)),
        sensitivities_(carver, modes_, states_ * free_),
        predicted_(carver, modes_, states_),
        predicted_variance_(carver, modes_, states_),
        innovation_(carver, modes_, states_),
        variance_(carver, modes_, states_),
        log_density_(carver.take<double>(modes_)),
        start_mean_(carver.take<double>(states_)),
        transition_(carver, states_, states_),
        observation_(carver, states_, states_),
        gain_(carver, states_, states_),
        cell_slopes_(carver, states_, free_),
        product_(carver, states_, std::max(states_, free_)),
        record_(carver, out.smoothed != nullptr ? call.longest : 0, states_) {}

  void run(std::int64_t b) {
    const amore_window& window = call_.window[b];
    const auto offset = [&](std::int64_t t) { return call_.backwards != 0 ? window.rows - 1 - t : t; };
    begin(b, window.first + offset(0));
    report(0, window.place + offset(0), true);
    double log_likelihood = 0;
    for (std::int64_t t = 1; t < window.rows; ++t) {
      const std::int64_t from = window.first + offset(t - 1);
      const std::int64_t to = window.first + offset(t);
      const Outcome outcome = take_row({from, to, call_.time[to] - call_.time[from]}, window.place - window.first);
      log_likelihood += outcome.log_likelihood;
      report(t, window.place + offset(t), outcome.started);
    }
    if (out_.log_likelihood != nullptr) out_.log_likelihood[b] = log_likelihood;
    if (out_.belief != nullptr) std::copy_n(beliefs_.data, beliefs_.size(), out_.belief + b * beliefs_.size());
    if (out_.smoothed == nullptr) return;
    std::fill_n(record_.adjoint[0], states_, 0.0);
    for (std::int64_t t = window.rows - 1; t >= 0; --t) smooth(t, out_.smoothed + (window.place + offset(t)) * states_);
  }

 private:
  struct Outcome {
    double log_likelihood = 0;
    bool started = false;
  };

  Belief belief(int k) const { return {beliefs_[k], states_}; }
  Matrix sensitivity(int k) const { return {sensitivities_[k], states_, free_}; }
  const double* cells(std::int64_t row) const { return call_.values + row * system_.variables; }
  bool seen(std::int64_t row, int m) const { return std::isfinite(cells(row)[m]); }

  double noise(std::int64_t row, int m) const {
    return system_.measurement_variance[m] * (call_.noise_gain != nullptr ? call_.noise_gain[row * states_ + m] : 1);
  }

  void begin(std::int64_t b, std::int64_t row) {
    guess_ = call_.guess != nullptr ? call_.guess + b * states_ : nullptr;
    std::fill_n(innovation_.data, innovation_.size(), kNotSeen);
    std::fill_n(variance_.data, variance_.size(), kNotSeen);
    std::fill_n(log_density_, modes_, 0.0);
    if (call_.resume != nullptr) {
      std::copy_n(call_.resume + b * beliefs_.size(), beliefs_.size(), beliefs_.data);
      std::fill_n(sensitivities_.data, sensitivities_.size(), 0.0);
      return;
    }
    for (int m = 0; m < states_; ++m) predicted_[0][m] = guess_ != nullptr ? guess_[m] : 0;
    start(0, row, system_.start_variance);
  }

  /// Equation (11) for every mode, with one mode's prediction as the guess. A g that is not finite counts as 0.
  void start(int mode, std::int64_t row, const double* unseen_variance) const {
    const Matrix g = flow_.observe(mode, predicted_[mode], row);
    std::fill_n(beliefs_.data, beliefs_.size(), 0.0);
    std::fill_n(sensitivities_.data, sensitivities_.size(), 0.0);
    for (int k = 0; k < modes_; ++k) {
      const Belief now = belief(k);
      now.probability = 1.0 / modes_;
      for (int m = 0; m < states_; ++m) {
        const double y = cells(row)[m];
        now.mean[m] = !seen(row, m) ? predicted_[mode][m] : y - (std::isfinite(g[m][0]) ? g[m][0] : 0);
        now.covariance[m][m] = !seen(row, m) ? unseen_variance[m] : noise(row, m);
      }
    }
  }

  /// Equations (1) and (2). Each probability becomes the mode's prior. A mode of prior 0 keeps its own belief.
  void mix() const {
    std::copy_n(beliefs_.data, beliefs_.size(), unmixed_.data);
    for (int k = 0; k < modes_; ++k) {
      const auto share = [&](int j) {
        return unmixed_[j][0] * (j == k ? 1 - system_.leaving[j] : system_.leaving[j] / (modes_ - 1));
      };
      double prior = 0;
      for (int j = 0; j < modes_; ++j) prior += share(j);
      const Belief mixed = belief(k);
      mixed.probability = prior;
      if (prior == 0) continue;
      std::fill_n(mixed.mean, states_ + states_ * states_, 0.0);
      for (int j = 0; j < modes_; ++j) {
        for (int m = 0; m < states_; ++m) mixed.mean[m] += share(j) / prior * Belief(unmixed_[j], states_).mean[m];
      }
      for (int j = 0; j < modes_; ++j) {
        const Belief source(unmixed_[j], states_);
        for (int m = 0; m < states_; ++m) {
          for (int n = 0; n < states_; ++n) {
            const double spread = (source.mean[m] - mixed.mean[m]) * (source.mean[n] - mixed.mean[n]);
            mixed.covariance[m][n] += share(j) / prior * (source.covariance[m][n] + spread);
          }
        }
      }
      for (int i = 0; i < states_ * free_; ++i) sensitivities_[k][i] *= share(k) / prior;
    }
  }

  /// Multiplies a matrix of M rows by Phi from the left.
  void transport(const Matrix& matrix) const {
    for (int m = 0; m < states_; ++m) {
      for (int j = 0; j < matrix.columns; ++j) {
        product_[m][j] = 0;
        for (int n = 0; n < states_; ++n) product_[m][j] += transition_[m][n] * matrix[n][j];
      }
    }
    for (int m = 0; m < states_; ++m) std::copy_n(product_[m], matrix.columns, matrix[m]);
  }

  /// Equations (3) and (4). Returns whether the prediction is finite. If not, the mean that the step left
  /// takes its place, with the variances of a start.
  bool predict(int k, const RowStep& step, std::int64_t place) const {
    const Belief now = belief(k);
    std::copy_n(now.mean, states_, start_mean_);
    const bool guided = call_.trajectory != nullptr && all_finite(call_.trajectory + place * states_, states_);
    const double* point = guided ? call_.trajectory + place * states_ : start_mean_;
    const Matrix jet = flow_.advance(k, point, step);
    for (int m = 0; m < states_; ++m) {
      std::copy_n(jet[m] + 1, states_, transition_[m]);
      now.mean[m] = jet[m][0];
      for (int n = 0; guided && n < states_; ++n) now.mean[m] += transition_[m][n] * (start_mean_[n] - point[n]);
    }
    if (call_.rows_are_states == 0) {
      transport(sensitivity(k));
      transport(now.covariance);
      for (int m = 0; m < states_; ++m) {
        for (int n = 0; n < m; ++n) std::swap(now.covariance[m][n], now.covariance[n][m]);
      }
      transport(now.covariance);
    }
    for (int m = 0; m < states_; ++m) {
      for (int c = 0; c < free_; ++c) sensitivity(k)[m][c] += jet[m][1 + states_ + c];
      now.covariance[m][m] += system_.process_variance[k * states_ + m] * std::abs(step.dt);
    }
    const bool finite = all_finite(now.mean, states_ + states_ * states_);
    if (!finite) std::fill_n(now.covariance.data, now.covariance.size(), 0.0);
    for (int m = 0; m < states_; ++m) {
      if (!finite) {
        now.mean[m] = std::isfinite(start_mean_[m]) ? start_mean_[m] : 0;
        now.covariance[m][m] = system_.start_variance[m];
      }
      predicted_[k][m] = now.mean[m];
      predicted_variance_[k][m] = now.covariance[m][m];
    }
    return finite;
  }

  struct Conditioned {
    double distance = 0;  ///< d
    bool sound = false;   ///< whether the sensitivities and dg/dw were finite, and in range
  };

  /// Equations (5) to (7) for each cell of a row, after a prediction that was finite or not.
  Conditioned condition(int k, std::int64_t row, bool finite) const {
    const Belief now = belief(k);
    const Matrix slopes = sensitivity(k);
    const Matrix g = flow_.observe(k, predicted_[k], row);
    double distance = 0;
    double size = dot(slopes.data, slopes.data, states_ * free_);
    for (int m = 0; m < states_; ++m) {
      double& e = innovation_[k][m] = kNotSeen;
      double& variance = variance_[k][m] = kNotSeen;
      if (!seen(row, m)) continue;
      if (!all_finite(g[m], 1 + states_)) {
        finite = false;
        std::fill_n(g[m], 1 + states_, 0.0);
      }
      size += dot(g[m] + 1 + states_, g[m] + 1 + states_, free_);
      double* h = observation_[m];
      double* z = cell_slopes_[m];
      e = cells(row)[m] - now.mean[m] - g[m][0];
      for (int n = 0; n < states_; ++n) {
        e -= g[m][1 + n] * (now.mean[n] - predicted_[k][n]);
        h[n] = (n == m) + g[m][1 + n];
      }
      for (int c = 0; c < free_; ++c) {
        z[c] = g[m][1 + states_ + c];
        for (int n = 0; n < states_; ++n) z[c] += h[n] * slopes[n][c];
      }
      if (call_.rows_are_states != 0) {
        variance = now.covariance[m][m] + noise(row, m);
      } else {
        double* gain = gain_[m];
        for (int n = 0; n < states_; ++n) gain[n] = dot(now.covariance[n], h, states_);
        variance = dot(h, gain, states_) + noise(row, m);
        for (int n = 0; n < states_; ++n) gain[n] /= variance;
        for (int n = 0; n < states_; ++n) {
          now.mean[n] += gain[n] * e;
          for (int j = 0; j < states_; ++j) now.covariance[n][j] -= gain[n] * gain[j] * variance;
          for (int c = 0; c < free_; ++c) slopes[n][c] -= gain[n] * z[c];
        }
      }
      distance += e * e / variance;
    }
    for (int m = 0; !finite && m < states_; ++m) {
      if (seen(row, m)) innovation_[k][m] = kUnbounded;
    }
    const bool sound = finite && size < kLargestSquare;
    if (!sound) std::fill_n(slopes.data, slopes.size(), 0.0);
    return {finite && std::isfinite(distance) ? distance : kUnbounded, sound};
  }

  /// Equation (10).
  void add_derivatives(int k, double dt, double weight, double w, bool sound) const {
    const double* e = innovation_[k];
    const double* variance = variance_[k];
    for (int m = 0; m < states_; ++m) {
      if (std::isnan(e[m]) || out_.grad_process_variance == nullptr) continue;
      out_.grad_process_variance[k * states_ + m] +=
          weight * std::abs(dt) * (w * e[m] * e[m] / variance[m] - 1) / (2 * variance[m]);
    }
    for (int m = 0; sound && m < states_; ++m) {
      if (std::isnan(e[m])) continue;
      const double* z = cell_slopes_[m];
      const double precision = weight * w / variance[m];
      for (int c = 0; c < free_; ++c) {
        if (out_.gradient != nullptr) out_.gradient[k * free_ + c] += precision * e[m] * z[c];
        if (out_.gauss_newton == nullptr) continue;
        for (int j = 0; j < free_; ++j) out_.gauss_newton[c * free_ + j] += precision * (z[c] * z[j]);
      }
    }
  }

  /// Equation (9). Returns the row's log-likelihood.
  double weigh_modes() const {
    const double largest = *std::max_element(log_density_, log_density_ + modes_);
    double likelihood = 0;
    for (int k = 0; k < modes_; ++k) {
      const double prior = call_.rows_are_states != 0 || modes_ == 1 ? 1.0 / modes_ : belief(k).probability;
      belief(k).probability = prior * std::exp(log_density_[k] - largest);
      likelihood += belief(k).probability;
    }
    for (int k = 0; k < modes_; ++k) {
      belief(k).probability = (belief(k).probability + kLeastProbability) / (likelihood + modes_ * kLeastProbability);
    }
    return largest + std::log(std::max(likelihood, 1 / kLargestSquare));
  }

  /// Takes every mode along a step and through the row at its end. Row r of the table has place r + shift.
  Outcome take_row(const RowStep& step, std::int64_t shift) const {
    const bool has_cell =
        !std::all_of(cells(step.to), cells(step.to) + states_, [](double y) { return !std::isfinite(y); });
    const bool scored = has_cell && step.dt != 0;
    if (modes_ > 1 && call_.rows_are_states == 0) mix();
    bool explained = false;
    int best = 0;
    for (int k = 0; k < modes_; ++k) {
      const auto [distance, sound] = condition(k, step.to, predict(k, step, step.from + shift));
      explained = explained || distance < (call_.gate > 0 ? call_.gate : kUnbounded);
      const RowScore score = scored ? score_row(call_, innovation_[k], variance_[k], distance) : RowScore{};
      log_density_[k] = score.log_density;
      const double weight = call_.weight != nullptr ? call_.weight[(step.to + shift) * modes_ + k] : 1;
      if (score.has_slope) add_derivatives(k, step.dt, weight, score.weight, sound);
      if (scored ? log_density_[k] > log_density_[best] : belief(k).probability > belief(best).probability) best = k;
    }
    const double log_likelihood = weigh_modes();
    if (call_.rows_are_states != 0) {
      start(best, step.to, predicted_variance_[best]);
      for (int k = 0; k < modes_; ++k) belief(k).probability = k == best;
    } else if (!explained) {
      for (int m = 0; m < states_; ++m) {
        const double first = guess_ != nullptr ? guess_[m] : 0, apart = predicted_[best][m] - first;
        if (apart * apart > 100 * system_.start_variance[m]) predicted_[best][m] = first;
      }
      start(best, step.to, system_.start_variance);
    }
    return {scored ? log_likelihood : 0, !explained};
  }

  /// Writes the outputs of a window's row t, and keeps what the smoother needs.
  void report(std::int64_t t, std::int64_t place, bool started) const {
    const std::int64_t size = innovation_.size();
    if (out_.innovation != nullptr) std::copy_n(innovation_.data, size, out_.innovation + place * size);
    if (out_.variance != nullptr) std::copy_n(variance_.data, size, out_.variance + place * size);
    for (int k = 0; out_.log_density != nullptr && k < modes_; ++k) {
      out_.log_density[place * modes_ + k] = static_cast<float>(log_density_[k]);
    }
    for (int m = 0; out_.filtered != nullptr && m < states_; ++m) {
      double& mean = out_.filtered[place * states_ + m] = 0;
      for (int k = 0; k < modes_; ++k) mean += belief(k).probability * belief(k).mean[m];
    }
    if (out_.smoothed == nullptr) return;
    std::copy_n(beliefs_.data, beliefs_.size(), record_.belief[t]);
    record_.started[t] = started;
    if (started) return;
    std::copy_n(transition_.data, transition_.size(), record_.transition[t]);
    std::copy_n(observation_.data, observation_.size(), record_.observation[t]);
    std::copy_n(gain_.data, gain_.size(), record_.gain[t]);
    for (int m = 0; m < states_; ++m) record_.pull[t][m] = innovation_[0][m] / variance_[0][m];
  }

  /// Equations (12) and (13) at a window's row t.
  void smooth(std::int64_t t, double* smoothed) const {
    double* adjoint = record_.adjoint[0];
    double* earlier = record_.adjoint[1];
    const Belief filtered(record_.belief[t], states_);
    for (int m = 0; m < states_; ++m) smoothed[m] = filtered.mean[m] + dot(filtered.covariance[m], adjoint, states_);
    std::fill_n(earlier, states_, 0.0);
    if (!record_.started[t]) {
      for (int m = states_ - 1; m >= 0; --m) {
        if (std::isnan(record_.pull[t][m])) continue;
        const double pull = record_.pull[t][m] - dot(record_.gain[t] + m * states_, adjoint, states_);
        for (int n = 0; n < states_; ++n) adjoint[n] += record_.observation[t][m * states_ + n] * pull;
      }
      for (int m = 0; m < states_; ++m) {
        for (int n = 0; n < states_; ++n) earlier[n] += record_.transition[t][m * states_ + n] * adjoint[m];
      }
    }
    std::copy_n(earlier, states_, adjoint);
  }

  const amore_innovation_call& call_;
  const amore_system& system_;
  const amore_innovations_out& out_;
  int states_;
  int modes_;
  int free_;  ///< 0 if no output needs the sensitivities
  Flow flow_;
  // These have a row for each mode.
  Matrix beliefs_;
  Matrix unmixed_;
  Matrix sensitivities_;
  Matrix predicted_;
  Matrix predicted_variance_;
  Matrix innovation_;
  Matrix variance_;
  double* log_density_;
  const double* guess_ = nullptr;  ///< Of the window that is running.
  // These belong to the mode in hand, and have a row for each state or cell.
  double* start_mean_;
  Matrix transition_;
  Matrix observation_;
  Matrix gain_;
  Matrix cell_slopes_;  ///< z
  Matrix product_;
  Record record_;
};

}  // namespace
}  // namespace reference

std::size_t Reference::innovations_workspace(const amore_context&, const amore_innovation_call& call,
                                             const amore_innovations_out& out) const {
  return measure<reference::WindowFilter>(call, out);
}

amore_status Reference::innovations(const amore_context& context, const amore_innovation_call& call,
                                    const amore_innovations_out& out) const {
  const std::int64_t modes = call.system.modes;
  const std::int64_t free = call.free_summands;
  reference::clear(AMORE_FLOAT64, out.gradient, modes * free);
  reference::clear(AMORE_FLOAT64, out.grad_process_variance, modes * call.system.states);
  reference::clear(AMORE_FLOAT64, out.gauss_newton, free * free);
  Carver carver(context.workspace);
  reference::WindowFilter filter(carver, call, out);
  for (std::int64_t b = 0; b < call.windows; ++b) filter.run(b);
  return AMORE_OK;
}

}  // namespace amore::kernels
