#pragma once

#include <cstddef>

#include "core/library.hpp"
#include "models/estimate/normal_equations.hpp"
#include "models/estimate/prior.hpp"

namespace amore {

/// How many independent steps the data counts for.
enum class SampleSize {
  nominal,    ///< Residuals count as independent. That admits too many terms, but never too few.
  effective,  ///< Correlated residuals count for less.
};

/// A mode's equations, as far as some normal equations goes.
struct Terms {
  Matrix coefficients, standard_error, inclusion;  ///< [state, term]
  std::size_t count = 0;                           ///< Of fitted coefficients.
  double penalty = 0;                              ///< Their cost under the criterion.
  double resolution = 0;                           ///< Squared innovations that are numerical error.
  double signal = 0;  ///< The same sum for the right-hand side. Both are of the least exact equation.
  double change = 0;  ///< The squared distance from the origin, in standard errors.
};

/// What a term costs, in twice the log-likelihood: the Bayesian information criterion's log n, 2 log P for having
/// been picked from P candidates, and a little for its complexity, so that the simpler of two equal terms wins.
double term_penalty(const Library& library, std::size_t term, double steps);

/// Chooses each equation's terms by that criterion, and solves for their coefficients without shrinkage.
/// With `damping` it is a Levenberg-Marquardt step towards them.
Terms choose_terms(const NormalEquations& normal, const Library& library, const Constraints& constraints,
                   SampleSize size_rule, double damping = 0);

/// On a single orbit, terms may add up to a conserved quantity less its value. That sum changes no rate, and yet a
/// filter gains by it, as a pull towards the orbit. This rewrites such equations in their simpler terms, and says if it
/// did.
bool drop_dependent_terms(const Library& library, const Constraints& constraints, const Matrix& points,
                          Matrix& coefficients);

}  // namespace amore
