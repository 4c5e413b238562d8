// The structures that the search weighed, as evidence for the verdict and as models that a user may take instead.
#pragma once

#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/search/rival.hpp"

namespace amore {

/// By how much a rival's score falls short of the last one that was kept, in nats; or of the best, if that one has
/// none.
double score_deficit(const Rival& rival, std::span<const Rival> all);

/// The best rival that scores about as well as the kept structure and has no more terms, or null.
const Rival* close_rival(std::span<const Rival> rivals);

/// [rival]: the error of its open-loop runs on one small sample, over the spread of the state in which that is worst.
std::vector<double> rival_errors(std::span<const Rival> rivals, const Dataset& recording);

}  // namespace amore
