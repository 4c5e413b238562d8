#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/dynamics/flow.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Why a run could not go on.
enum class Stop { none, blow_up, chatter };

/// So many jumps within one of the model's time steps are chatter: a sliding mode, or a ball that comes to rest.
inline constexpr std::size_t kChatter = 24;

/// A state has blown up once it is not finite, or is so many times the largest that was fitted.
inline constexpr double kBlowUp = 1e6;

/// A guard that fired.
struct Jump {
  const Transition* transition = nullptr;
  double after = 0;  ///< Since the start of the step.
};

/// Runs the automaton: flows, guards with event location, and resets. Like Flow, it holds scratch memory and a
/// reference to the model. The exported C and Python follow the same rules:
///
/// - A step is cut into equal pieces of about the model's time step.
/// - A sampled guard fires if it holds at the start of a piece; at most one does.
/// - Any other guard fires at the first instant that its margin is positive, no less than at the start of the piece,
///   and greater than at a jump in it. So a state that has just bounced off a guard, or crossed it, is free to leave.
class Stepper {
 public:
  explicit Stepper(const Model& model);

  /// Carries `point` [variable] and `mode` through `dt`. On a stop they are left at the last valid instant.
  Stop step(double dt, const InputPath& inputs, std::span<double> point, std::size_t& mode,
            std::size_t chatter = kChatter);
  /// The jumps of the last step, and the time that it covered.
  const std::vector<Jump>& jumps() const { return jumps_; }
  double elapsed() const { return elapsed_; }

  Flow& flow() { return flow_; }
  bool has_guard(std::size_t mode) const { return !guarded_[mode].empty(); }
  /// The least amount by which a guard's conditions hold; negative if one does not.
  double margin(const Transition& transition, std::span<const double> point);
  void reset(const Transition& transition, std::span<double> point);

 private:
  Stop run_piece(double length, std::span<double> point, std::size_t& mode, std::size_t chatter);
  /// Sets trial_ to the point `after` some time in `mode`, within a piece that has `left` to run.
  void try_flow(std::size_t mode, std::span<const double> point, double after, double left);
  bool blown_up(std::span<const double> point) const;
  void jump(const Transition& transition, std::span<double> point, std::size_t& mode);

  const Model& model_;
  Flow flow_;
  std::vector<std::vector<const Transition*>> guarded_;  ///< [mode]
  std::vector<Jump> jumps_;
  double elapsed_ = 0;
  std::vector<double> features_;
  std::vector<double> trial_;
  std::vector<double> end_;
  InputPath rest_;  ///< Over what is left of the piece.
};

/// weights * features, in which an absent term counts as 0 even where it is not finite.
double weighted_sum(std::span<const double> weights, std::span<const double> features);

}  // namespace amore
