// The little linear algebra that guards and resets need.
#pragma once

#include <span>
#include <vector>

#include "core/matrix.hpp"

namespace amore {

/// The weights [column] that best give `target` [row] from `design` [row, column], whatever the columns' units.
std::vector<double> solve_least_squares(const Matrix& design, std::span<const double> target);

/// A multiple of covariance(points)^-1 * right, which leans towards any direction in which the points do not vary.
std::vector<double> solve_covariance(const Matrix& points, std::span<const double> right);

}  // namespace amore
