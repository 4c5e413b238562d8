// The pieces of model.json, for the parts of a model that write and read their own members.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/json.hpp"
#include "core/library.hpp"
#include "models/model/model.hpp"

namespace amore {

/// A value for each term as `{"1": 11.0, "l": -10.0}`, without the zeros.
Json terms_json(const Library& library, std::span<const double> values);
/// The inverse: [term].
std::vector<double> read_terms(const JsonView& json, const Library& library);

Json to_json(const Network& network);
/// A network that has layers must map `inputs` values to `outputs`.
Network read_network(const JsonView& json, std::size_t inputs, std::size_t outputs);

Json to_json(const Switching& switching);
/// The model's library and modes must be in place.
Switching read_switching(const JsonView& json, const Model& model);

}  // namespace amore
