#pragma once

#include "models/search/hypothesis.hpp"

namespace amore {

/// Removes one mode that the data does not need: one without steps of its own, one whose equations agree with
/// another's, or one whose rows the others explain nearly as well. Over the bound on modes, the least useful goes in
/// any case. Returns whether it removed one; the hypothesis must then be settled again.
bool prune(Hypothesis& hypothesis, const Problem& problem, SampleSize size_rule);

/// Refits, segments and prunes in turn, until the rows stay in their modes.
void hard_em(Hypothesis& hypothesis, const Problem& problem, SampleSize size_rule);

}  // namespace amore
