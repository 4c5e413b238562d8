#pragma once

#include "models/search/hypothesis.hpp"

namespace amore {

/// The moves that change how rows relate to the flow: Euler's rule if the data was simulated by it, how each input
/// runs between rows, and feedthrough. It keeps those that fit better.
void choose_sampling(Hypothesis& hypothesis, const Problem& problem);

}  // namespace amore
