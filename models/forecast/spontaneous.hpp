#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/matrix.hpp"
#include "models/forecast/influence.hpp"
#include "models/model/model.hpp"

namespace amore {

/// The learned law of durations and transitions, less the switches that guards account for.
class Spontaneous {
 public:
  /// `doubt` says whether a switch that has a guard may still happen by itself, as often as the guard was wrong.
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
