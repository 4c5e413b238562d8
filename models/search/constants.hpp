#pragma once

#include "models/search/candidate.hpp"

namespace amore {

/// Fits the parameters that all modes share and that enter nonlinearly: the constants inside terms, and the dead times
/// that are neither 0 nor given. The coefficients move with them, and the terms and the rows' modes stay. It sets their
/// standard errors, and widens the coefficients' by what their uncertainty adds. Returns whether there were any.
bool fit_constants(Candidate& candidate, bool final = false);

}  // namespace amore
