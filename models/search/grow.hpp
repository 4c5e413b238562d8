#pragma once

#include <optional>
#include <vector>

#include "core/random.hpp"
#include "models/search/hypothesis.hpp"

namespace amore {

/// Proposes a hypothesis with one more mode, not yet settled. New modes are seeded from short stretches that fit
/// badly, and by splitting a mode on its residuals or on a variable; the seeds race under EM. There is none if
/// the winner gains too little, unless the problem needs more modes.
std::optional<Hypothesis> grow(const Hypothesis& from, const Problem& problem, Random& random);

/// The first hypothesis, not yet settled: one mode, or those that the known rows give.
Hypothesis first_hypothesis(Model blank, const Problem& problem);

/// A mode can bend its nonlinear terms to fit the visits to two. This splits each nonlinear mode
/// whose rows two linear modes explain far better than one. They are not yet fitted.
std::vector<Hypothesis> linear_splits(const Hypothesis& from, const Problem& problem, Random& random);

}  // namespace amore
