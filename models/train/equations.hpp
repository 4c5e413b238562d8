#pragma once

#include <functional>
#include <vector>

#include "autodiff/operations.hpp"
#include "autodiff/parameters.hpp"
#include "core/random.hpp"
#include "models/train/plan.hpp"
#include "models/train/train.hpp"
#include "models/train/units.hpp"
#include "models/train/windows.hpp"

namespace amore {

/// Each mode's coefficients and process noise, on the tape.
///
/// Adam crawls along nearly collinear terms, such as 1, l and l^2 over a short range. So what it trains is an
/// equation's components in a basis that is orthonormal on the mode's steps, each in units of the noise:
///
///     coefficients = origin + basis * components.
///
/// The basis is triangular, with the terms that matter least at its end. Where the L1 step zeroes the last components,
/// the last terms are therefore exactly zero. Only those are penalised, as in the capped L1 penalty (Zhang 2010), so
/// that the terms which stay are not shrunk.
class TrainedEquations {
 public:
  /// Without modes to start from, the components are drawn from `random`.
  TrainedEquations(autodiff::Parameters& parameters, const TrainStart& start, const Dataset& data,
                   const TrainUnits& units, const TrainPlan& plan, Random random);

  const Model& origin() const { return origin_; }
  /// [mode, state, term]: the coefficients less the origin's, in training's units.
  autodiff::Var offset(autodiff::Tape& tape) const;
  /// [mode, state]: the logarithm of the process variance over the origin's.
  autodiff::Var log_noise(autodiff::Tape& tape) const { return gather(tape, log_noise_, noise_of_mode_); }

  /// Into the model that training started from. An equation that has not moved keeps all its digits.
  void write(const TrainUnits& units, Model& model) const;

 private:
  Model origin_;
  bool drawn_;
  std::vector<float> start_;  ///< [mode, state, component]
  autodiff::Constant basis_;  ///< [mode, state, term, component]
  autodiff::Parameter components_;
  autodiff::Parameter log_noise_;
  autodiff::RowIndex noise_of_mode_;
};

/// log p(row | earlier rows, mode) [window, row, mode] for a batch, in the data's units. It owns its data on the
/// device.
using Emissions = std::function<autodiff::Var(autodiff::Tape&, const autodiff::Choice&)>;

/// By the innovations kernel, as segmentation calls it. Where that comes to Gaussian Euler steps between full rows, the
/// step likelihood gives the same numbers sooner. The equations must outlive the result.
Emissions trained_emissions(autodiff::Device& device, const TrainedEquations& equations, const Dataset& data,
                            const TrainUnits& units, const TrainWindows& windows);

}  // namespace amore
