#pragma once

#include <optional>

#include "models/model/monitor.hpp"
#include "models/search/hypothesis.hpp"

namespace amore {

/// No real machine is in the library exactly. The equations that best predict one step then spend their freedom on
/// the fastest motion, and drift in a free run. So where a driven system's finished `incumbent` is only approximate,
/// this fits one mode by the error of free runs (an output-error fit), and returns it if it runs better. It sets out
/// from `linear` if there is one. It is not yet explained.
std::optional<Hypothesis> free_run_rival(const Hypothesis& incumbent, const std::optional<Model>& linear,
                                         const Problem& problem, Monitor& monitor);

}  // namespace amore
