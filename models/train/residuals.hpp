#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/train/train.hpp"
#include "models/train/units.hpp"

namespace amore {

/// The kernel's nearest rule to the model's integrator.
inline amore_scheme step_scheme(const Model& model) {
  return model.integrator.scheme == Integrator::Scheme::euler ? AMORE_SCHEME_EULER : AMORE_SCHEME_TRAPEZOID;
}

/// How large residuals and terms are at the start of training, in its units and under its rule.
struct ResidualScales {
  Matrix variance;           ///< [mode, state]; that of a whole typical change for a mode with no rows.
  std::vector<double> term;  ///< [term]: the root mean square of dt * Theta.
};

/// From the steps that end at `sample`.
ResidualScales measure_residuals(const TrainStart& start, const Dataset& data, const TrainUnits& units,
                                 std::span<const std::size_t> sample);

}  // namespace amore
