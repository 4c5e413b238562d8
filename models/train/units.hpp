#pragma once

#include <amore/kernels.h>

#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// The scaled single-precision units that training works in, in which typical values, steps and terms are about 1.
///
/// The step kernel sees each end of a step as these columns:
///   1. each state's change: 0 at the start. Subtracting in double first keeps the digits of a small change in a
///      large value;
///   2. the variables, of which the kernel expands the monomials. They are scaled but not centred, since centring
///      would make a sparse equation dense;
///   3. the library's other terms, evaluated in double, since their arguments are in the data's units.
class TrainUnits {
 public:
  /// Takes the scales from the steps that end at `sample`. Keeps a reference to the model.
  TrainUnits(const Model& model, const Dataset& data, std::span<const std::size_t> sample);

  static std::size_t columns_for(const Model& model);
  std::size_t columns() const { return columns_for(model_); }
  /// The model's library over those columns.
  const std::vector<amore_term>& terms() const { return terms_; }

  /// A step in the data's units.
  struct Step {
    std::span<const double> before;  ///< [variable]
    std::span<const double> after;
    std::span<const double> change;  ///< [state]
    double dt = 0;
  };
  /// Writes a step's columns, and returns its scaled dt: 0 if the step is too wild for a float.
  float encode(const Step& step, std::span<float> start, std::span<float> end) const;

  /// The unit of each quantity, in the data's units.
  double time() const { return time_; }
  double change(std::size_t state) const { return change_[state]; }
  double coefficient(std::size_t state, std::size_t term) const { return change_[state] / (time_ * term_[term]); }

  /// [variable]: what standardises the network's inputs and the first observation.
  const std::vector<double>& centre() const { return centre_; }
  const std::vector<double>& spread() const { return spread_; }

 private:
  void measure_variables(const Dataset& data, std::span<const std::size_t> sample);
  void translate_library(const Dataset& data, std::span<const std::size_t> sample);
  void encode_point(std::span<const double> point, std::span<float> columns) const;

  const Model& model_;
  double time_ = 1;
  std::vector<double> centre_;
  std::vector<double> spread_;
  std::vector<double> magnitude_;
  std::vector<double> change_;
  std::vector<double> term_;
  std::vector<amore_term> terms_;
  std::vector<std::size_t> precomputed_;  ///< The terms that are columns of their own.
  double largest_variable_ = 0;
  mutable std::vector<double> features_;
};

}  // namespace amore
