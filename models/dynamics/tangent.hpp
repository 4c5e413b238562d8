#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/dynamics/flow.hpp"

namespace amore {

/// One step of a mode, with its derivatives with respect to the starting state and to the coefficients.
///
/// The end point has the integrator's full accuracy. The derivatives come from Simpson's rule over the whole step:
/// Gauss-Newton and a Kalman filter need them only roughly, and this way their cost does not grow with the sub-steps.
class Tangent {
 public:
  explicit Tangent(const Model& model);

  void step(std::size_t mode, double dt, std::span<const double> start, std::span<const double> next_inputs);
  /// The same for a step whose `end` [variable] the caller has from the flow already.
  void differentiate(std::size_t mode, double dt, std::span<const double> start, std::span<const double> end);

  Flow& flow() { return flow_; }
  /// [variable], after step().
  std::span<const double> end() const { return end_; }
  /// [state, state]: d end / d start.
  std::span<const double> transition() const { return transition_; }
  /// d end[of] / d coefficients[state, term].
  double sensitivity(std::size_t of, std::size_t state, std::size_t term) const {
    const std::size_t at = of * states_ + state;
    return start_weight_[at] * features_(0, term) + middle_weight_[at] * features_(1, term) +
           end_weight_[at] * features_(2, term);
  }

 private:
  template <class Size>
  void simpson(Size n, double dt);

  const Model& model_;
  std::size_t states_;
  Flow flow_;
  std::vector<double> end_, node_;
  Matrix rates_, features_, jacobians_;  ///< Rows: the start, the middle and the end of the step.
  Matrix scratch_;
  std::vector<double> transition_, start_weight_, middle_weight_, end_weight_;
};

}  // namespace amore
