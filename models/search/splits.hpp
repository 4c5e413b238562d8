#pragma once

#include <vector>

#include "models/search/hypothesis.hpp"

namespace amore {

/// Hypotheses with one more mode, not yet fitted, that the weak form is too blunt to judge: the stretches at rest,
/// which dense equations can bend to explain; a mode whose equation misses most of a state's motion, split into rise
/// and fall; and under noise, the largest mode split by the sign of a variable, as dry friction and diodes split it.
std::vector<Hypothesis> plain_splits(const Hypothesis& from, const Problem& problem);

}  // namespace amore
