#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/dynamics/flow.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Why a run could not go on.
enum class Stop { none, blow_up, chatter };

/// So many jumps within one of the model's time steps are chatter that no sliding accounts for.
inline constexpr std::size_t kChatter = 24;

/// Where a jump would be undone within this share of a step, the state slides along the guard.
inline constexpr double kUndoneWithin = 1.0 / 16;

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
/// - A sampled guard fires if it holds at the start of a piece, or at its end if `before_sample`; one at most.
/// - Any other guard fires at the first instant that its margin is positive, no less than at the start of the piece,
///   and greater than at a jump in it. So a state that has just bounced off a guard, or crossed it, is free to leave.
/// - If the same reset, or without resets the reverse switch, would follow at once, the state slides along the guard
///   for the rest of the piece. It gets just that share of the jump's effect which keeps it there, half before the flow
///   and half after. For a switch that is Filippov's solution, and for an impact it is resting contact.
class Stepper {
 public:
  explicit Stepper(const Model& model);

  /// Carries `point` [variable] and `mode` through `dt`. On a stop they are left at the last valid instant.
  Stop step(double dt, const InputPath& inputs, std::span<double> point, std::size_t& mode);
  /// The jumps of the last step, and the time that it covered.
  const std::vector<Jump>& jumps() const { return jumps_; }
  double elapsed() const { return elapsed_; }

  Flow& flow() { return flow_; }
  bool has_guard(std::size_t mode) const { return !guarded_[mode].empty(); }
  /// The least amount by which a guard's conditions hold; negative if one does not.
  double margin(const Transition& transition, std::span<const double> point);
  void reset(const Transition& transition, std::span<double> point);

 private:
  void evaluate_terms(std::span<const double> point);
  void test_sampled(bool before_sample, std::span<double> point, std::size_t& mode);
  Stop run_piece(double length, std::span<double> point, std::size_t& mode);
  /// Whether a guard that fires at `point` would be undone within `time`, in a piece that has `left` to run.
  bool is_undone(const Transition& transition, std::span<const double> point, double time, double left);
  /// Sets trial_ to the point `after` some time in `mode`, sliding where it must.
  void try_flow(std::size_t mode, std::span<const double> point, double after, double left);
  bool blown_up(std::span<const double> point) const;
  void jump(const Transition& transition, std::span<double> point, std::size_t& mode);

  const Model& model_;
  Flow flow_;
  std::vector<std::vector<const Transition*>> guarded_;  ///< [mode]
  std::vector<const Transition*> sliding_;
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
