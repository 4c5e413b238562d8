#pragma once

#include <cstddef>

#include "core/matrix.hpp"
#include "models/estimate/normal_equations.hpp"
#include "models/model/model.hpp"

namespace amore {

/// A matrix R such that R R' is the inverse of `information`, with a ridge just large enough to keep it finite.
Matrix covariance_root(const Matrix& information);

/// Gives the automaton the covariance of a mode's coefficients: their standard errors, correlated as the normal
/// equations of their fit say. There is none if most of the errors exceed their coefficients.
void add_coefficient_covariance(Model& model, std::size_t mode, const NormalEquations& normal);

}  // namespace amore
