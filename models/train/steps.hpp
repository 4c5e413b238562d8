#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/dynamics/flow.hpp"
#include "models/train/train.hpp"
#include "models/train/units.hpp"

namespace amore {

/// Turns the data's steps into the step kernel's columns, with two corrections that the search's modes allow.
///
/// The kernel's trapezoid rule is off by a term in dt^3, which on clean data is thousands of times the noise; Adam
/// would spend the run bending the equations to it. So each change is corrected by the rule's error under the search's
/// mode, which leaves that mode the residual of its real flow.
///
/// A step with a switch, kick or spike inside fits no mode. A Student-t would give each of them to the noisiest mode,
/// and the network would learn a guard that is off by half a step. So such a step is not scored, and keeps its mode.
class StepEncoder {
 public:
  /// Keeps references to the start's model and to the other two.
  StepEncoder(const TrainStart& start, const Dataset& data, const TrainUnits& units);

  struct Step {
    float dt = 0;      ///< Scaled; 0 if the step is not scored.
    int settled = -1;  ///< The mode that it keeps, if any.
  };
  /// Writes the columns of the step that ends at `row`.
  Step encode(std::size_t row, std::span<float> start, std::span<float> end);

 private:
  /// Corrects change_ under `mode`, unless the step does not fit it.
  bool correct(std::size_t mode, std::span<const double> before, double dt);

  const Model& model_;
  std::span<const int> modes_;
  const Dataset& data_;
  const TrainUnits& units_;
  Flow flow_;
  std::vector<double> after_;
  std::vector<double> predicted_;
  std::vector<double> change_;
  std::vector<double> rate_before_;
  std::vector<double> rate_after_;
};

}  // namespace amore
