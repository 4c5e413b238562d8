#pragma once

#include <cstddef>

#include "autodiff/parameters.hpp"
#include "core/matrix.hpp"

namespace amore {

/// Each mode's distribution of durations, on the tape. It is held as the log-odds of the hazard, 1 - mu_k(c): these
/// describe the same distributions as the paper's rho_k, need no normalising, and never make a duration impossible.
/// What is trained is the change from the start: a shift for each mode, and a smaller one for each count.
class Durations {
 public:
  /// `start` is Switching::stay. Counts below `shortest` are left out of training, with a hazard of next to nothing.
  Durations(autodiff::Parameters& parameters, const Matrix& start, const autodiff::Treatment& treatment,
            std::size_t shortest = 1);

  /// [mode, count]: the probability that the count goes on.
  autodiff::Var stay(autodiff::Tape& tape) const;
  /// The same as trained so far, on the host.
  Matrix stay() const;

 private:
  autodiff::Constant start_;
  autodiff::Constant learned_;  ///< [count]: 1, or 0 below the shortest duration.
  autodiff::Parameter by_mode_;
  autodiff::Parameter by_count_;
};

}  // namespace amore
