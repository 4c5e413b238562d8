// The `automaton` member of a model file, with states and terms by name.
#pragma once

#include "core/json.hpp"
#include "models/model/model.hpp"

namespace amore {

Json to_json(const Automaton& automaton, const Model& model);

/// The model's library and modes must be read already.
Automaton read_automaton(const JsonView& json, const Model& model);

}  // namespace amore
