#pragma once

#include <cstddef>
#include <limits>
#include <span>
#include <vector>

#include "core/communicator.hpp"
#include "models/dynamics/system.hpp"

namespace amore {

/// Sums over one state's whitened innovations, to tell how far they are from independent.
struct Whiteness {
  static constexpr std::size_t kBlockSteps = 32;

  double squares = 0;
  double neighbours = 0;     ///< Of products of successive innovations.
  double block_squares = 0;  ///< Of the squared sums of blocks of them.
  /// Where the noise is nothing but a sensor's step, it is a function of the state, and comes again whenever the
  /// motion does. So many of its errors are then independent: one for each level.
  double most_independent = std::numeric_limits<double>::infinity();
};

/// All that a mode's steps say about its coefficients near `origin`: the Gauss-Newton normal equations of the Kalman
/// filter's innovations, in units of their standard deviation. It is a plain sum over the steps.
struct NormalEquations {
  NormalEquations() = default;
  NormalEquations(std::vector<Summand> of, Matrix at);

  NormalEquations& operator+=(const NormalEquations& other);
  /// Adds that of every other rank.
  void sum_over(const Communicator& comm);

  /// The sum of squared innovations that these coefficients [equation, term] should leave.
  double squares_at(const Matrix& coefficients) const;

  /// Of a state's successive innovations; 0 unless it is positive beyond its sampling error.
  double correlation(std::size_t state) const;
  /// By how much correlated residuals overstate the normal equations on a state's equation: 1 if they are white. What
  /// the library misses, or a solver's error in the data, is smooth, and would otherwise justify any term.
  double inflation(std::size_t state) const;
  /// The greatest over the states.
  double inflation() const;

  std::vector<Summand> columns;  ///< In order.
  Matrix origin;                 ///< [equation, term]
  Matrix gram;                   ///< [column + 1, column + 1]; the last is the innovation.
  double steps = 0;              ///< Without the outliers.
  double outliers = 0;
  std::vector<Whiteness> whiteness;  ///< [equation], of the column that it shows in.
};

/// The normal equations of both modes' steps on one shared set of equations.
NormalEquations pooled(const NormalEquations& a, const NormalEquations& b);

}  // namespace amore
