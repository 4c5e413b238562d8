#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/estimate/weak_form.hpp"
#include "models/inference/segment.hpp"

namespace amore {

/// Dense linear regressions on the weak form, one for each mode, that switch along a chain. It is a rough model, but
/// an iteration of EM costs a hundredth of a refit, so many ideas for a new mode can be tried.
class Mixture {
 public:
  /// From each window's mode, or -1. `known` is each window's known mode, or empty. `floor` [state] is the least
  /// variance of a rate. The form, `known` and `floor` must outlive the mixture.
  Mixture(const WeakForm& form, std::span<const int> known, std::span<const double> floor, std::span<const int> modes,
          std::size_t count);

  /// Takes these as a mode's equations, so that the windows they miss are outliers from the first iteration on.
  void assume(std::size_t mode, const Matrix& coefficients);

  /// Runs EM, until it stalls or for so many iterations.
  void improve(int iterations);

  /// Gives the listed windows to a new mode.
  void add_mode(std::span<const std::size_t> windows);

  std::size_t size() const { return coefficients_.size(); }
  double log_likelihood() const { return segmentation_.log_likelihood; }
  const std::vector<int>& modes() const { return segmentation_.modes; }
  /// [state, term]
  const Matrix& coefficients(std::size_t mode) const { return coefficients_[mode]; }
  /// Of a window's rate, under its own mode.
  double residual(std::size_t window, std::size_t state) const;

 private:
  void maximise(std::size_t mode);
  /// Renews the mode's weights, and its column of `emission` [window, mode] unless that is null.
  void score(std::size_t mode, Array2<float>* emission);

  const WeakForm* form_;
  std::span<const int> known_;
  std::span<const double> floor_;
  std::vector<Matrix> coefficients_;
  std::vector<std::vector<double>> variance_;  ///< [mode][state]
  std::vector<std::vector<float>> weight_;     ///< [mode][window]: the Student-t's weight.
  Segmentation segmentation_;
};

}  // namespace amore
