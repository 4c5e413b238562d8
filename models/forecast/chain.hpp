// What moves the (mode, count) chain where no guard does: other objects, and the learned law.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "core/matrix.hpp"
#include "core/random.hpp"
#include "models/model/model.hpp"

namespace amore {

/// What the outside does to one object's (mode, count) chain in one step, with the meaning it has in amore_chain.
struct Influence {
  double interrupt = 0;               ///< The probability that the count is ended from outside.
  std::vector<float> log_transition;  ///< [from, to] on any reset of the count; empty for the model's own.
};

/// One object at the last row, as its partners see it.
struct Presence {
  std::span<const double> point;  ///< [variable]; empty if the object takes no step now.
  std::span<const double> modes;  ///< [mode]: filtered probabilities, or 0 and 1 on a sampled path.
};

/// Sets each object's influence for the next step from all objects of the scene. `memory` is the coupling's own: empty
/// at the start of a scene, and copied from the filter to each sampled path. `random` is null while filtering. Called
/// from several threads at once, for different scenes.
using Coupling = std::function<void(std::span<const Presence> objects, std::span<Influence> influences,
                                    std::vector<double>& memory, Random* random)>;

/// The learned law of durations and transitions, less the switches that guards account for.
class Spontaneous {
 public:
  /// `doubt` says whether a switch that has a guard may still happen by itself, as often as the guard was wrong,
  /// and whether one that was never seen may happen at all.
  Spontaneous(const Model& model, bool doubt);

  /// Evaluates the transition law for the step that leaves `point`.
  void prepare(std::span<const double> point, const Influence& influence);

  /// The probability of going to another mode `to` when the count has run out, or when it is interrupted. What is left
  /// starts `from` anew.
  double on_expiry(std::size_t from, std::size_t to) const { return on_interrupt(from, to) * unguarded_(from, to); }
  double on_interrupt(std::size_t from, std::size_t to) const { return from == to ? 0 : next_(from, to); }

 private:
  const Model& model_;
  Matrix unguarded_;  ///< [from, to]
  Matrix next_;
  std::vector<float> log_next_;
};

}  // namespace amore
