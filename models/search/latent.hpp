// States that no column holds. Each hangs in a chain below a recorded state, as the rate of the one above it plus any
// further terms. Without those it is a derivative, and for a linear system this is the observability canonical form.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "models/model/monitor.hpp"
#include "models/search/hypothesis.hpp"

namespace amore {

struct StateLayout {
  std::vector<std::string> variables;  ///< The recorded states, any velocities, z1, z2, ..., and the inputs.
  std::vector<std::size_t> parent;     ///< As in Prior.
};

/// Throws InputError if the data is far too short for so many latent states.
StateLayout lay_out_states(const Dataset& recording, const FitSettings& settings);

/// One mode with no equations yet, in the structure that the job states: its library, latent states and delays.
Model first_model(const Dataset& recording, const FitSettings& settings);

struct LinearFit {
  Model model;
  double cost = 0;  ///< Minus twice the log-likelihood of a sample, with the penalty of the terms.
};

/// The best linear model of one mode, from several starts. No regression can give it, since the states are unknown.
LinearFit fit_linear(const Model& blank, const Problem& problem, Monitor& monitor);

/// Notes if a linear model does as well with one latent state fewer than the job asks for.
void check_latent_count(const Dataset& recording, const FitSettings& settings, Monitor& monitor);

/// Names each latent state that is just another's rate after it: x_dot, x_ddot.
void name_derivatives(Model& model);

}  // namespace amore
