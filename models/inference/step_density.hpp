#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/model/model.hpp"

namespace amore {

/// Scores a step's residual: by the model's Gaussian, or by its Student-t with a tail for outliers.
///
/// A step with a switch, kick or spike inside can lie a million scales from every mode. There even a Student-t would
/// prefer the mode with the widest noise, and reward a mode made only of such steps. So the far tail is one that all
/// modes share, uniform in the logarithm of the distance: the nearest mode wins, by little.
class StepDensity {
 public:
  explicit StepDensity(const Model& model);

  /// Both are [state]. A NaN residual is a state that was not measured.
  double log_density(std::span<const double> residual, std::span<const double> variance) const;

 private:
  double degrees_of_freedom_;
  std::vector<double> typical_precision_;  ///< [state], over the modes.
  std::vector<double> log_scale_;          ///< [state]: the logarithm of the same standard deviation.
  std::vector<double> core_constant_;      ///< [number of measured states]
  std::vector<double> tail_constant_;
};

}  // namespace amore
