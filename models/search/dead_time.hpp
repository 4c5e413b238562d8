#pragma once

#include <optional>

#include "models/search/candidate.hpp"

namespace amore {

/// With another dead time on an input: the lag at which a linear regression of the rates explains them best, if that is
/// clearly better than the present one. It is not yet fitted.
std::optional<Candidate> with_dead_time(const Candidate& from, std::size_t input);

/// The same candidate with this dead time.
Candidate delayed(Candidate candidate, std::size_t input, double time);

}  // namespace amore
