#pragma once

#include <optional>
#include <vector>

#include "models/model/monitor.hpp"
#include "models/search/candidate.hpp"
#include "models/search/rival.hpp"

namespace amore {

/// No real machine is in the library exactly. The equations that best predict one step then spend their freedom on
/// the fastest motion, and drift in a free run. So where a driven system's finished `incumbent` is only approximate,
/// this chooses one mode's structure again by the error of free runs on rows that are held out, and returns that mode
/// if it runs better. It sets out from the `rivals` of one mode, and is not yet explained.
std::optional<Candidate> free_run_rival(const Candidate& incumbent, std::vector<Rival>& rivals, Monitor& monitor);

}  // namespace amore
