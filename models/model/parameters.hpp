// The fitted numbers of a model, and their errors.
#pragma once

#include <cstddef>
#include <span>

#include "core/library.hpp"
#include "models/model/model.hpp"

namespace amore {

/// The model's library, followed by the terms that only its guards use.
Library guard_library(const Model& model);

/// Null if the model has no such number, or if it is the 0 of an absent term.
double* find_parameter(Model& model, const Parameter& parameter);

/// From the automaton's covariances; 0 for a parameter that is in none.
double standard_error(const Automaton& automaton, const Parameter& parameter);

/// Of all the covariances together.
std::size_t count_factors(const Automaton& automaton);

/// The model with its parameters moved by their covariances' roots times `factors`, and with no covariances. Standard
/// normal factors give a draw of what the true model may be.
Model displaced(const Model& model, std::span<const double> factors);

}  // namespace amore
