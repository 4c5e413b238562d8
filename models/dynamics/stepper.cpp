#include "models/dynamics/stepper.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "models/dynamics/crossing.hpp"

namespace amore {

double weighted_sum(std::span<const double> weights, std::span<const double> features) {
  double sum = 0;
  for (std::size_t p = 0; p < weights.size(); ++p) {
    if (weights[p] != 0) sum += weights[p] * features[p];
  }
  return sum;
}

void inputs_between(const Integrator& rule, std::span<const double> first, std::span<const double> last, double along,
                    std::span<double> inputs) {
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    inputs[i] = along >= 1 ? last[i] : rule.hold_inputs ? first[i] : std::lerp(first[i], last[i], along);
  }
}

void hold_empty_inputs(std::span<const double> cells, std::span<double> inputs) {
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    if (std::isfinite(cells[i])) inputs[i] = cells[i];
  }
}

Stepper::Stepper(const Model& model)
    : model_(model),
      flow_(model),
      guarded_(model.modes.size()),
      features_(model.library.size()),
      trial_(model.library.variables().size()),
      end_(trial_.size()),
      first_inputs_(model.input_names().size()),
      piece_inputs_(first_inputs_.size()),
      trial_inputs_(first_inputs_.size()) {
  for (const Transition& transition : model.automaton.transitions) {
    if (!transition.guard.empty()) guarded_[transition.from].push_back(&transition);
  }
}

double Stepper::margin(const Transition& transition, std::span<const double> point) {
  model_.library.evaluate(point, features_);
  double least = std::numeric_limits<double>::infinity();
  for (const Condition& condition : transition.guard) {
    const double amount = weighted_sum(condition.weights, features_) - condition.threshold;
    if (std::isnan(amount)) return -std::numeric_limits<double>::infinity();
    least = std::min(least, amount);
  }
  return least;
}

void Stepper::reset(const Transition& transition, std::span<double> point) {
  model_.library.evaluate(point, features_);
  for (const Assignment& assignment : transition.reset) {
    point[assignment.state] = weighted_sum(assignment.coefficients, features_);
  }
}

Stop Stepper::step(double dt, std::span<const double> next_inputs, std::span<double> point, std::size_t& mode,
                   std::size_t chatter) {
  constexpr double kMostPieces = 1024;  // Bounds the cost of a long gap in the data.
  jumps_.clear();
  elapsed_ = 0;
  const std::span<double> inputs = point.subspan(model_.states);
  std::ranges::copy(inputs, first_inputs_.begin());
  const int pieces = dt > 0 ? static_cast<int>(std::clamp(std::round(dt / model_.time_step), 1.0, kMostPieces)) : 0;
  for (int piece = 1; piece <= pieces; ++piece) {
    // A held input changes once the step is over, and must not hide a guard that was crossed before then.
    const double along = model_.integrator.hold_inputs ? 0 : static_cast<double>(piece) / pieces;
    inputs_between(model_.integrator, first_inputs_, next_inputs, along, piece_inputs_);
    if (const Stop stop = run_piece(dt / pieces, point, mode, chatter); stop != Stop::none) return stop;
  }
  std::ranges::copy(next_inputs, inputs.begin());
  return Stop::none;
}

Stop Stepper::run_piece(double length, std::span<double> point, std::size_t& mode, std::size_t chatter) {
  const auto sampled = std::ranges::find_if(guarded_[mode], [&](const Transition* transition) {
    return transition->sampled && margin(*transition, point) > 0;
  });
  if (sampled != guarded_[mode].end()) jump(**sampled, point, mode);

  double left = length;
  for (std::size_t located = 0; located < chatter; ++located) {
    try_flow(mode, point, left, left);
    end_ = trial_;
    const Transition* first = nullptr;
    double first_time = left;
    for (const Transition* transition : guarded_[mode]) {
      if (transition->sampled || !(margin(*transition, end_) > 0)) continue;
      const double start = margin(*transition, point);
      const auto fires = [&](std::span<const double> there) {
        const double amount = margin(*transition, there);
        return amount > 0 && (located == 0 ? amount >= start : amount > start);
      };
      if (!fires(end_)) continue;
      const double time = locate_event(left, [&](double after) {
        try_flow(mode, point, after, left);
        return fires(trial_);
      });
      if (first == nullptr || time < first_time) {
        first = transition;
        first_time = time;
      }
    }
    if (first != nullptr) try_flow(mode, point, first_time, left);
    const std::vector<double>& reached = first != nullptr ? trial_ : end_;
    if (blown_up(reached)) return Stop::blow_up;
    std::ranges::copy(reached, point.begin());
    elapsed_ += first_time;
    left -= first_time;
    if (first != nullptr) jump(*first, point, mode);
    if (left <= 0) return Stop::none;
  }
  return Stop::chatter;
}

void Stepper::try_flow(std::size_t mode, std::span<const double> point, double after, double left) {
  std::ranges::copy(point, trial_.begin());
  inputs_between(model_.integrator, point.subspan(model_.states), piece_inputs_, after / left, trial_inputs_);
  flow_.step(mode, after, trial_inputs_, trial_);
}

bool Stepper::blown_up(std::span<const double> point) const {
  const std::vector<double>& extent = model_.automaton.extent;
  for (std::size_t m = 0; m < model_.states; ++m) {
    if (!std::isfinite(point[m])) return true;
    if (!extent.empty() && extent[m] > 0 && std::abs(point[m]) > kBlowUp * extent[m]) return true;
  }
  return false;
}

void Stepper::jump(const Transition& transition, std::span<double> point, std::size_t& mode) {
  reset(transition, point);
  mode = transition.to;
  jumps_.push_back({&transition, elapsed_});
}

}  // namespace amore
