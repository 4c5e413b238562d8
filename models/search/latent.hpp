// States that no column holds. Each hangs in a chain below a recorded state, as the rate of the one above it plus any
// further terms. Without those it is a derivative, and for a linear system this is the observability canonical form.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "models/model/monitor.hpp"
#include "models/search/candidate.hpp"

namespace amore {

/// One mode with no equations yet, in the structure that the job states: its library, latent states and delays.
/// Throws InputError if the job names what the data lacks, or the data is far too short for so many latent states.
Model first_model(const Dataset& recording, const FitSettings& settings);

/// One mode with no equations but the links of its chains, in this model's structure.
Model without_equations(const Model& model);

/// The same with one more latent state, at the end of a column's chain, and over another library.
Model with_latent_state(const Model& model, std::size_t column, LibrarySettings library);

/// Gives the frame of a candidate that is not yet fitted a first estimate of the latent states. Returns whether its
/// modes now hold the linear equations that gave that estimate.
bool place_latent_states(Candidate& candidate);

/// Notes if a linear model does as well with one latent state fewer than the job asks for. The settings then come back
/// with that chain's linear terms required: without one of them a spare state could be unstable.
FitSettings with_checked_latent_count(const Dataset& recording, FitSettings settings, Monitor& monitor);

/// Names each latent state that is just another's rate after it: x_dot, x_ddot.
void name_derivatives(Model& model);

}  // namespace amore
