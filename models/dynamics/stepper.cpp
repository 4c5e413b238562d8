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

Stepper::Stepper(const Model& model)
    : model_(model),
      flow_(model),
      guarded_(model.modes.size()),
      features_(model.library.size()),
      trial_(model.library.variables().size()),
      end_(trial_.size()) {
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

Stop Stepper::step(double dt, const InputPath& inputs, std::span<double> point, std::size_t& mode,
                   std::size_t chatter) {
  constexpr double kMostPieces = 1024;  // Bounds the cost of a long gap in the data.
  jumps_.clear();
  elapsed_ = 0;
  const int pieces = dt > 0 ? static_cast<int>(std::clamp(std::round(dt / model_.time_step), 1.0, kMostPieces)) : 0;
  for (int piece = 1; piece <= pieces; ++piece) {
    rest_ = inputs.part((piece - 1.0) / pieces, static_cast<double>(piece) / pieces);
    if (const Stop stop = run_piece(dt / pieces, point, mode, chatter); stop != Stop::none) return stop;
  }
  // A held input changes once the step is over, so that it hides no guard that was crossed before then.
  inputs.arrive(point.subspan(model_.states));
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
    rest_ = rest_.part(first_time / left, 1);
    left -= first_time;
    if (first != nullptr) jump(*first, point, mode);
    if (left <= 0) return Stop::none;
  }
  return Stop::chatter;
}

void Stepper::try_flow(std::size_t mode, std::span<const double> point, double after, double left) {
  std::ranges::copy(point, trial_.begin());
  flow_.step(mode, after, rest_.part(0, after / left), trial_);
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
