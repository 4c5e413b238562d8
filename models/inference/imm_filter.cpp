#include "models/inference/imm_filter.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "models/dynamics/kalman.hpp"
#include "models/dynamics/tangent.hpp"
#include "models/inference/step_density.hpp"

namespace amore {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
constexpr double kVague = 100;  // How many times its own spread an unmeasured velocity may be, in variance.

bool all_finite(std::span<const double> values) {
  return std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
}

}  // namespace

struct ImmFilter::State {
  explicit State(const Model& tracked)
      : model(tracked),
        states(model.states),
        measured(states - model.velocities),
        modes(model.modes.size()),
        filtering(model.noisy || model.velocities > 0),
        tangent(model),
        density(model),
        measurement(model.measurement_variance),
        point(model.library.variables().size()),
        inputs(point.size() - states),
        point_variance(states),
        weight(modes),
        mean(modes, states),
        variance(modes, states),
        belief(modes, states),
        covariance(modes, filtering ? states * states : 0),
        mixed(covariance),
        start(point.size()),
        residual(states),
        spread(states),
        gain(states),
        scratch(states * states) {
    for (const Mode& mode : model.modes) {
      const double rows = mode.duration > 0 ? mode.duration / model.time_step : 50;
      leaving.push_back(modes > 1 ? 1 / std::clamp(rows, 2.0, 1000.0) : 0);
    }
  }

  void predict_from_point(std::size_t k, std::span<const double> ends) {
    if (ends.empty()) {
      for (std::size_t v = 0; v < point.size(); ++v) start[v] = point[v];
      tangent.flow().step(k, dt, inputs, start);
    }
    const auto end = ends.empty() ? std::span<const double>(start) : ends.subspan(k * states, states);
    const bool finite = all_finite(end);
    for (std::size_t m = 0; m < states; ++m) {
      mean(k, m) = finite ? end[m] : point[m];
      variance(k, m) = point_variance[m] + measurement[m] + model.modes[k].process_variance[m] * std::abs(dt);
    }
  }

  /// The belief that mode k starts the step from: its own, and a little of each mode that may have switched to it.
  void mix(std::size_t k) {
    const auto share = [&](std::size_t j) {
      return weight[j] * (j == k ? 1 - leaving[j] : leaving[j] / static_cast<double>(modes - 1));
    };
    double total = 0;
    for (std::size_t j = 0; j < modes; ++j) total += share(j);
    start = point;
    for (std::size_t m = 0; m < states; ++m) {
      for (std::size_t j = 0; j < modes; ++j) start[m] += share(j) / total * (belief(j, m) - point[m]);
    }
    std::ranges::fill(mixed.row(k), 0.0);
    for (std::size_t j = 0; j < modes; ++j) {
      const double part = share(j) / total;
      for (std::size_t a = 0; a < states; ++a) {
        for (std::size_t b = 0; b < states; ++b) {
          const double apart = (belief(j, a) - start[a]) * (belief(j, b) - start[b]);
          mixed(k, a * states + b) += part * (covariance(j, a * states + b) + apart);
        }
      }
    }
  }

  void predict_from_beliefs(std::size_t k) {
    mix(k);
    tangent.step(k, dt, start, inputs);
    const bool finite = all_finite(tangent.end()) && all_finite(tangent.transition());
    if (finite) kalman::propagate(states, tangent.transition().data(), mixed.row(k).data(), scratch.data());
    for (std::size_t m = 0; m < states; ++m) {
      double& own = mixed(k, m * states + m);
      own += model.modes[k].process_variance[m] * std::abs(dt);
      mean(k, m) = finite ? tangent.end()[m] : start[m];
      variance(k, m) = own + measurement[m];
    }
  }

  /// Conditions mode k's prediction on the row, state by state. Leaves the innovations in `residual` and `spread`,
  /// and returns their squared distance.
  double correct(std::size_t k, std::span<const double> row) {
    std::ranges::copy(mean.row(k), belief.row(k).begin());
    std::ranges::copy(mixed.row(k), covariance.row(k).begin());
    double distance = 0;
    for (std::size_t m = 0; m < states; ++m) {
      residual[m] = seen(row, m) ? row[m] - belief(k, m) : kMissing;
      if (!seen(row, m)) continue;
      spread[m] = kalman::measure(states, m, measurement[m], covariance.row(k).data(), gain.data());
      for (std::size_t i = 0; i < states; ++i) belief(k, i) += gain[i] * residual[m];
      distance += residual[m] * residual[m] / spread[m];
    }
    return distance;
  }

  void update_beliefs(std::span<const double> row, std::span<double> log_emission) {
    bool explained = false;
    for (std::size_t k = 0; k < modes; ++k) {
      explained = correct(k, row) < kalman::gate(states) || explained;
      log_emission[k] = density.log_density(residual, spread);
    }
    const std::size_t best = likeliest(log_emission);
    if (!explained) return restart_from(row, mean.row(best), variance.row(best));

    double arriving = 0;
    for (std::size_t k = 0; k < modes; ++k) arriving += weight[k] * leaving[k];
    const auto others = static_cast<double>(std::max<std::size_t>(modes - 1, 1));
    double total = 0;
    for (std::size_t k = 0; k < modes; ++k) {
      const double left = weight[k] * leaving[k];
      const double prior = weight[k] - left + std::max(arriving - left, 0.0) / others;
      total += weight[k] = prior * std::exp(log_emission[k] - log_emission[best]) + 1e-100;
    }
    std::fill_n(point.begin(), states, 0.0);
    for (std::size_t k = 0; k < modes; ++k) {
      weight[k] /= total;
      for (std::size_t m = 0; m < states; ++m) point[m] += weight[k] * belief(k, m);
    }
  }

  void update_point(std::span<const double> row, std::span<double> log_emission) {
    for (std::size_t k = 0; k < modes; ++k) {
      for (std::size_t m = 0; m < states; ++m) residual[m] = seen(row, m) ? row[m] - mean(k, m) : kMissing;
      log_emission[k] = density.log_density(residual, variance.row(k));
    }
    // An empty row says nothing about the mode, so the last one carries the state across it.
    if (std::ranges::any_of(residual, [](double r) { return !std::isnan(r); })) carrier = likeliest(log_emission);
    restart_from(row, mean.row(carrier), variance.row(carrier));
  }

  /// Takes the row as it stands, and the guess for the states that it lacks.
  void restart_from(std::span<const double> row, std::span<const double> guess,
                    std::span<const double> guess_variance) {
    for (std::size_t m = 0; m < states; ++m) {
      point[m] = seen(row, m) ? row[m] : guess[m];
      point_variance[m] = seen(row, m) ? measurement[m] : guess_variance[m];
    }
    if (!filtering) return;
    for (std::size_t k = 0; k < modes; ++k) {
      weight[k] = 1 / static_cast<double>(modes);
      std::ranges::fill(covariance.row(k), 0.0);
      for (std::size_t m = 0; m < states; ++m) {
        const Mode& mode = model.modes[k];
        const double vague = kVague * (mode.first_variance[m] + mode.first_mean[m] * mode.first_mean[m]);
        belief(k, m) = point[m];
        covariance(k, m * states + m) = m < measured ? point_variance[m] : vague;
      }
    }
  }

  void update_first(std::span<const double> row, std::span<double> log_emission) {
    for (std::size_t k = 0; k < modes; ++k) {
      for (std::size_t m = 0; m < states; ++m) residual[m] = seen(row, m) ? row[m] - mean(k, m) : kMissing;
      log_emission[k] = density.log_density(residual, variance.row(k));
    }
    carrier = likeliest(log_emission);
    restart_from(row, mean.row(carrier), variance.row(carrier));
    started = std::ranges::any_of(residual, [](double r) { return !std::isnan(r); });
  }

  bool seen(std::span<const double> row, std::size_t m) const { return m < measured && std::isfinite(row[m]); }

  static std::size_t likeliest(std::span<const double> scores) {
    return static_cast<std::size_t>(std::ranges::max_element(scores) - scores.begin());
  }

  const Model& model;
  std::size_t states, measured, modes;
  bool filtering;
  Tangent tangent;
  StepDensity density;
  std::vector<double> leaving;  // [mode]: the chance of leaving it in one step.

  bool started = false;
  double time = 0, next_time = 0, dt = 0;
  std::size_t carrier = 0;
  std::vector<double> measurement;  // [state]: the variance of the noise in this series.
  std::vector<double> point, inputs, point_variance;
  std::vector<double> weight;  // [mode], given the rows so far.
  Matrix mean, variance;       // [mode, state]: the prediction.
  Matrix belief, covariance;   // By mode, given the rows so far.
  Matrix mixed;                // By mode: the covariance of the prediction.
  std::vector<double> start, residual, spread, gain, scratch;
};

ImmFilter::ImmFilter(const Model& model) : state_(std::make_unique<State>(model)) {}
ImmFilter::~ImmFilter() = default;

void ImmFilter::scale_noise(std::span<const double> gain) {
  state_->measurement = state_->model.measurement_variance;
  for (std::size_t m = 0; m < gain.size(); ++m) state_->measurement[m] *= gain[m];
}

std::span<const double> ImmFilter::measurement_variance() const { return state_->measurement; }

void ImmFilter::restart() {
  state_->started = false;
  std::ranges::fill(state_->inputs, 0.0);
}

bool ImmFilter::filtering() const { return state_->filtering; }

void ImmFilter::predict(double time, std::span<const double> inputs, std::span<const double> ends) {
  State& s = *state_;
  s.dt = time - s.time;
  s.next_time = time;
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    if (std::isfinite(inputs[i])) s.inputs[i] = inputs[i];
  }
  for (std::size_t k = 0; k < s.modes; ++k) {
    if (!s.started) {
      std::ranges::copy(s.model.modes[k].first_mean, s.mean.row(k).begin());
      std::ranges::copy(s.model.modes[k].first_variance, s.variance.row(k).begin());
    } else if (s.filtering) {
      s.predict_from_beliefs(k);
    } else {
      s.predict_from_point(k, ends);
    }
  }
}

std::span<const double> ImmFilter::mean(std::size_t mode) const { return state_->mean.row(mode); }
std::span<const double> ImmFilter::variance(std::size_t mode) const { return state_->variance.row(mode); }
std::span<const double> ImmFilter::point() const { return state_->point; }

void ImmFilter::update(std::span<const double> states, std::span<double> log_emission) {
  State& s = *state_;
  s.time = s.next_time;
  if (!s.started) {
    s.update_first(states, log_emission);
  } else {
    s.filtering ? s.update_beliefs(states, log_emission) : s.update_point(states, log_emission);
    if (s.dt == 0) std::ranges::fill(log_emission, 0.0);  // An event: no mode drove it.
  }
  for (std::size_t i = 0; i < s.inputs.size(); ++i) s.point[s.states + i] = s.inputs[i];
}

}  // namespace amore
