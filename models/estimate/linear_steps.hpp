// A mode's steps as a linear state-space model, near an estimate of the true trajectory.
//
// Let u = x - y be the true state's deviation from the measured one, and c a change of the coefficients. Then
//
//     u[t] = transition[t] u[t-1] - residual[t] + sensitivity[t] c + process noise,
//     0    = u[t] + measurement noise.
//
// The Kalman filter of this model is the one pipeline for clean and noisy data. Without measurement noise it scores
// single steps; without process noise it shoots through a whole run; and between the two it weighs each as it should.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/dynamics/kalman.hpp"
#include "models/model/model.hpp"

namespace amore {

/// One coefficient of a mode: a column of its regression.
struct Unknown {
  std::size_t state = 0;
  std::size_t term = 0;

  auto operator<=>(const Unknown&) const = default;
};

/// Variances, by state.
struct Noise {
  std::vector<double> measurement;
  std::vector<double> process;  ///< Per unit of time.

  /// The standard deviation of the residual of one step of `dt`.
  double deviation(std::size_t state, double dt) const {
    return std::sqrt(2 * measurement[state] + process[state] * dt);
  }
};

/// A few runs: one thread's share of the work.
struct LinearSteps {
  std::size_t size() const { return dt.size(); }
  double gain(std::size_t step, std::size_t state) const { return noise_gain.empty() ? 1 : noise_gain(step, state); }

  std::vector<Series> runs;
  std::vector<double> dt;           ///< [step]
  std::vector<std::uint8_t> first;  ///< [step]: whether it begins a run.
  Matrix noise_gain;                ///< [step, state], as in Dataset.
  Matrix deviation;                 ///< [step, state]: the estimate of u at the step's start.
  Matrix residual;                  ///< [step, state]; infinite where the flow blew up.
  Matrix transition;                ///< [step, state * state]
  Matrix sensitivity;               ///< [step, state * column]
};

/// Shares the runs out, with no deviation yet.
std::vector<LinearSteps> share_out(const Dataset& data, std::span<const Series> runs);

/// Fills in the residuals and both derivatives, for the mode's present equations.
void linearise(const Model& model, std::size_t mode, const Dataset& data, std::span<const Unknown> columns,
               LinearSteps& steps);

/// Estimates the deviations anew, for the next linearisation.
///
/// The estimate must not be correlated with the innovations, or the fit is biased. Under process noise that means the
/// filter's, from earlier rows only. Without it the whole run's is both independent and better: the filter's would
/// take the first row of each short run at its word, and false terms would fit that error.
void estimate_deviations(LinearSteps& steps, const Noise& noise);

/// What the filter found at one step. The states are measured one after the other, so the innovations are independent.
struct Innovation {
  bool fresh = true;              ///< The filter started anew at this step.
  std::vector<double> deviation;  ///< [state], at the step's start.
  std::vector<double> spread;     ///< [state, state]: its covariance.
  std::vector<double> error;      ///< [state]
  std::vector<double> variance;   ///< [state]
  std::vector<double> gain;       ///< [measured state, state]
  double distance = 0;            ///< The sum of error^2 / variance.
};

/// Filters with c = 0 and calls visit(step, innovation). After an outlier the filter starts anew from the measurement.
template <class Size, class Visit>
void filter(Size n, const LinearSteps& steps, const Noise& noise, Visit visit) {
  std::vector<double> mean(n), covariance(n * n), scratch(n * n);
  Innovation found{true, mean, covariance, mean, mean, covariance};
  for (std::size_t t = 0; t < steps.size(); ++t) {
    found.fresh = steps.first[t] != 0 || !(found.distance < kalman::gate(n));
    for (std::size_t i = 0; i < n; ++i) found.deviation[i] = found.fresh ? 0 : mean[i];
    if (found.fresh) {
      std::ranges::fill(covariance, 0.0);
      for (std::size_t m = 0; m < n; ++m) covariance[m * n + m] = noise.measurement[m] * steps.gain(t, m);
    }
    for (std::size_t i = 0; i < n * n; ++i) found.spread[i] = covariance[i];
    const double* transition = &steps.transition(t, 0);
    kalman::multiply(n, std::integral_constant<std::size_t, 1>{}, transition, found.deviation.data(), mean.data());
    kalman::propagate(n, transition, covariance.data(), scratch.data());
    for (std::size_t m = 0; m < n; ++m) {
      mean[m] -= steps.residual(t, m);
      covariance[m * n + m] += noise.process[m] * steps.dt[t];
    }
    double distance = 0;
    for (std::size_t m = 0; m < n; ++m) {
      double* gain = &found.gain[m * n];
      const double error = found.error[m] = -mean[m];
      found.variance[m] = kalman::measure(n, m, noise.measurement[m] * steps.gain(t, m), covariance.data(), gain);
      for (std::size_t i = 0; i < n; ++i) mean[i] += gain[i] * error;
      distance += error * error / found.variance[m];
    }
    found.distance = distance;
    visit(t, found);
  }
}

}  // namespace amore
