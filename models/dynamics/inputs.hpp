#pragma once

#include <cstddef>
#include <span>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// The inputs over one step of the data, or over a part of it. It is a view of the two rows; a default one is for a
/// model without inputs.
struct InputPath {
  const Integrator* rule = nullptr;
  std::span<const double> first, last;              ///< [input], at the two rows.
  std::span<const double> first_slope, last_slope;  ///< [input]. Without them a smooth input is linear.
  double dt = 0;
  double begin = 0, end = 1;  ///< The part, in shares of the step. It may run backwards.

  /// The inputs at a share `along` of the way. A held input keeps its first value to the very end.
  void at(double along, std::span<double> inputs) const;
  /// The inputs once the part is over: the last row's, if that is where it ends.
  void arrive(std::span<double> inputs) const;
  /// The stretch between two shares of this part.
  InputPath part(double from, double to) const;
};

/// The step that ends at `row`, of data that has been through prepared().
InputPath inputs_into(const Model& model, const Dataset& data, std::size_t row);

}  // namespace amore
