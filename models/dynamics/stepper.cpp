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
      features_(model.library.size() + model.automaton.terms.size()),
      trial_(model.library.variables().size()),
      end_(trial_.size()) {
  for (const Transition& transition : model.automaton.transitions) {
    if (!transition.guard.empty()) guarded_[transition.from].push_back(&transition);
  }
}

void Stepper::evaluate_terms(std::span<const double> point) {
  model_.library.evaluate(point, features_);
  for (std::size_t p = model_.library.size(); const Expression& term : model_.automaton.terms) {
    features_[p++] = term.value(point);
  }
}

double Stepper::margin(const Transition& transition, std::span<const double> point) {
  evaluate_terms(point);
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

Stop Stepper::step(double dt, const InputPath& inputs, std::span<double> point, std::size_t& mode) {
  constexpr double kMostPieces = 1024;  // Bounds the cost of a long gap in the data.
  jumps_.clear();
  elapsed_ = 0;
  const int pieces = dt > 0 ? static_cast<int>(std::clamp(std::round(dt / model_.time_step), 1.0, kMostPieces)) : 0;
  for (int piece = 1; piece <= pieces; ++piece) {
    const InputPath part = inputs.part((piece - 1.0) / pieces, static_cast<double>(piece) / pieces);
    rest_ = part;
    test_sampled(false, point, mode);
    if (const Stop stop = run_piece(dt / pieces, point, mode); stop != Stop::none) return stop;
    // A held input changes once the step is over, so that it hides no guard that was crossed before then.
    part.arrive(point.subspan(model_.states));
    test_sampled(true, point, mode);
  }
  inputs.arrive(point.subspan(model_.states));
  return Stop::none;
}

void Stepper::test_sampled(bool before_sample, std::span<double> point, std::size_t& mode) {
  const auto found = std::ranges::find_if(guarded_[mode], [&](const Transition* transition) {
    return transition->sampled && transition->before_sample == before_sample && margin(*transition, point) > 0;
  });
  if (found != guarded_[mode].end()) jump(**found, point, mode);
}

Stop Stepper::run_piece(double length, std::span<double> point, std::size_t& mode) {
  sliding_.clear();
  double left = length;
  for (std::size_t located = 0; located < kChatter; ++located) {
    try_flow(mode, point, left, left);
    end_ = trial_;
    const Transition* first = nullptr;
    double first_time = left;
    for (const Transition* transition : guarded_[mode]) {
      if (transition->sampled || std::ranges::count(sliding_, transition) > 0 || !(margin(*transition, end_) > 0))
        continue;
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
    if (first != nullptr && left > 0 && is_undone(*first, point, std::min(kUndoneWithin * length, left), left)) {
      sliding_.push_back(first);
      // An impact still happens, but is no news while the state has been resting since the piece began.
      if (first->from == first->to)
        left < (1 - kUndoneWithin) * length ? jump(*first, point, mode) : reset(*first, point);
    } else if (first != nullptr) {
      sliding_.clear();
      jump(*first, point, mode);
    }
    if (left <= 0) return Stop::none;
  }
  return Stop::chatter;
}

bool Stepper::is_undone(const Transition& transition, std::span<const double> point, double time, double left) {
  const auto undoes = [&](const Transition* next) {
    if (transition.from == transition.to) return next == &transition;
    return next->to == transition.from && !next->sampled && next->reset.empty() && transition.reset.empty();
  };
  if (std::ranges::none_of(guarded_[transition.to], undoes)) return false;
  std::ranges::copy(point, end_.begin());
  reset(transition, end_);
  trial_ = end_;
  flow_.step(transition.to, time, rest_.part(0, time / left), trial_);
  return std::ranges::any_of(guarded_[transition.to], [&](const Transition* next) {
    return undoes(next) && margin(*next, trial_) > std::max(margin(*next, end_), 0.0);
  });
}

void Stepper::try_flow(std::size_t mode, std::span<const double> point, double after, double left) {
  constexpr int kSecants = 4;
  const InputPath inputs = rest_.part(0, after / left);
  std::ranges::copy(point, trial_.begin());
  flow_.step(mode, after, inputs, trial_);
  if (sliding_.empty()) return;

  std::vector<double> kick(model_.states), effect(model_.states), jumped(point.size());
  std::vector<const Transition*> pushed;
  const auto kicked_flow = [&](std::size_t in_mode, double share, std::vector<double>& result) {
    for (std::size_t m = 0; m < kick.size(); ++m) result[m] = point[m] + (kick[m] + share * effect[m]) / 2;
    flow_.step(in_mode, after, inputs, result);
    for (std::size_t m = 0; m < kick.size(); ++m) result[m] += (kick[m] + share * effect[m]) / 2;
  };
  for (const Transition* transition : sliding_) {
    const double beyond = margin(*transition, trial_);
    if (!(beyond > 0)) continue;
    pushed.push_back(transition);
    kicked_flow(transition->to, 0, jumped);
    reset(*transition, jumped);
    for (std::size_t m = 0; m < kick.size(); ++m) effect[m] = jumped[m] - trial_[m];
    double share = 1;
    kicked_flow(mode, share, trial_);
    for (int i = 0; i < kSecants && margin(*transition, trial_) < beyond; ++i) {
      share = std::min(share * beyond / (beyond - margin(*transition, trial_)), 1.0);
      kicked_flow(mode, share, trial_);
    }
    for (std::size_t m = 0; m < kick.size(); ++m) kick[m] += share * effect[m];
  }
  // What a reset sets outright, as a plastic impact does the speed, holds exactly while the state rests.
  for (const Transition* transition : pushed) {
    std::vector<double> once = trial_;
    reset(*transition, once);
    reset(*transition, jumped = once);
    if (jumped == once) trial_ = once;
  }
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
