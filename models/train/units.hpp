#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// The units, in the data's own, in which typical values, steps and terms are about 1 and a float can hold them. They
/// come from quantiles, so spikes do not move them.
struct TrainUnits {
  TrainUnits(const Model& model, const Dataset& data);

  double coefficient(std::size_t state, std::size_t p) const { return change[state] / (time * term[p]); }
  /// Whether the step that ends at `row` is whole, and not too wild for a float.
  bool holds(const Dataset& data, std::size_t row) const;
  /// Brings the library's values [term] into these units.
  void scale_terms(std::span<double> features) const;

  std::vector<std::size_t> sample;  ///< The rows that end the steps on which all this is measured.
  double time = 1;
  std::vector<double> centre, spread;  ///< [variable]: what standardises the network's inputs.
  std::vector<double> magnitude;       ///< [variable], about zero: centring would make a sparse equation dense.
  std::vector<double> change;          ///< [state]
  std::vector<double> term;            ///< [term]; a monomial's is the product of its variables' magnitudes.
  double largest_variable = 0;         ///< In magnitudes.
};

/// The second moments of some steps, in those units.
struct StepMoments {
  /// The mean square of what `coefficients` [term], in the data's units, add to a state over a step, less `observed`
  /// times its change. The result is in the data's units too.
  double mean_square(const TrainUnits& units, std::size_t state, std::span<const double> coefficients,
                     double observed) const;

  double steps = 0;
  Matrix gram;  ///< The mean of z z', where z is dt * Theta at the step's start, and then each state's change.
};

/// [mode], from the sample's steps in each of `modes` [row], which may be empty; and last those of all its steps.
std::vector<StepMoments> step_moments(const Model& model, std::span<const int> modes, const Dataset& data,
                                      const TrainUnits& units);

}  // namespace amore
