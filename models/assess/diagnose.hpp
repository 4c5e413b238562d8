#pragma once

#include "models/model/monitor.hpp"
#include "models/search/hypothesis.hpp"

namespace amore {

/// Tells the user what the equations do not: empty equations, terms that the data cannot tell apart, steps that were
/// left out, and residuals that the library cannot explain.
void diagnose(const Hypothesis& hypothesis, const Problem& problem, Monitor& monitor);

}  // namespace amore
