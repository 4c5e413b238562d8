#pragma once

#include "core/json.hpp"
#include "models/model/model.hpp"

namespace amore {

Json to_json(const Interactions& interactions);
/// The model's library and modes must be in place.
Interactions read_interactions(const JsonView& json, const Model& model);

}  // namespace amore
