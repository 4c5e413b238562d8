#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "autodiff/fused.hpp"
#include "autodiff/operations.hpp"
#include "autodiff/parameters.hpp"
#include "core/random.hpp"
#include "models/train/batch.hpp"
#include "models/train/plan.hpp"
#include "models/train/residuals.hpp"
#include "models/train/train.hpp"

namespace amore {

/// p(y_t | y_t-1, mode) on the tape: each mode's equation and the noise of its steps.
class ModeEquations {
 public:
  struct Start {
    const TrainStart& given;
    const Dataset& data;
    const TrainUnits& units;
    std::span<const std::size_t> sample;  ///< Rows whose steps give the first noise.
    const TrainPlan& plan;
  };
  /// Without the search's modes, the coefficients that are free start from `random`.
  ModeEquations(autodiff::Parameters& parameters, const Start& start, Random& random);

  /// [window, step, mode]
  autodiff::Var log_likelihood(autodiff::Tape& tape, const Batch& batch) const;
  /// Into the model that training started from.
  void write(const TrainUnits& units, Model& model) const;

 private:
  void add_coefficients(autodiff::Parameters& parameters, const Start& start, const ResidualScales& scales,
                        Random& random);
  void add_noise(autodiff::Parameters& parameters, const Matrix& variance, const TrainPlan& plan);

  autodiff::Buffer<amore_term> terms_;
  autodiff::Steps rule_;
  autodiff::Parameter coefficients_;
  /// The log variance that the modes share [state], then what each adds per unit of time [mode, state].
  autodiff::Parameter noise_;
  autodiff::RowIndex noise_layout_;
};

/// p(y_1 | mode) on the tape: a Gaussian for each mode.
class FirstObservation {
 public:
  struct Sizes {
    std::int64_t modes;
    std::int64_t states;
    std::int64_t steps;
    std::int64_t opening_row;  ///< See TrainPlan.
  };
  FirstObservation(autodiff::Parameters& parameters, const Sizes& sizes, const autodiff::Treatment& treatment);

  /// [window, step, mode]: 0 but at the opening row of a series.
  autodiff::Var log_likelihood(autodiff::Tape& tape, const Batch& batch) const;
  void write(const TrainUnits& units, Model& model) const;

 private:
  Sizes sizes_;
  autodiff::Buffer<amore_term> constant_term_;
  autodiff::Constant to_first_step_;
  autodiff::Parameter mean_;
  autodiff::Parameter log_variance_;
};

}  // namespace amore
