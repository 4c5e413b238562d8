#pragma once

#include <cstddef>
#include <span>

#include "models/estimate/data_scales.hpp"
#include "models/estimate/mode_filter.hpp"
#include "models/estimate/prior.hpp"
#include "models/estimate/terms.hpp"

namespace amore {

/// The steps that one mode is fitted to.
struct ModeData {
  const Dataset& data;
  const DataScales& scales;
  const Constraints& constraints;
  std::span<const Series> runs;
  bool thorough = false;  ///< Whether the last word goes to all the runs, or to a sample of them.
  ops::Device* device = nullptr;
  /// If positive, the fit is by the error of free runs of so many steps, under the noise that it is given.
  std::size_t horizon = 0;
};

/// What a refit leaves, beside the equations.
struct ModeFit {
  /// Whether a state's process noise is visible.
  bool wanders(std::size_t state, const DataScales& scales) const {
    return scales.visible(state, std::sqrt(noise.process[state] * scales.time_step));
  }
  /// Whether its residuals also have a pattern, which white noise does not.
  bool unexplained(std::size_t state, const DataScales& scales) const {
    return wanders(state, scales) && normal.inflation(state) > 3;
  }

  Noise noise;
  NormalEquations normal;
  Terms terms;
  double cost = 0;  ///< Minus twice the log-likelihood of the sample.
};

/// Chooses a mode's terms and fits their coefficients through the model's integrator, by Levenberg-Marquardt from the
/// present ones. It sets the mode's sub-steps so that they do not show in the residuals. `noise` is a first guess, or
/// empty.
ModeFit refit_equations(Model& model, std::size_t mode, const ModeData& given, Noise noise);

}  // namespace amore
