// The parts of a model file that model_file.cpp puts together. Each is read against the model's library and modes.
#pragma once

#include <cstddef>
#include <limits>
#include <span>
#include <vector>

#include "core/json.hpp"
#include "core/statistics.hpp"
#include "models/model/model.hpp"

namespace amore {

inline constexpr double kLargestNumber = std::numeric_limits<double>::max();

std::vector<double> read_bounded(const JsonView& json, std::size_t size, double low, double high = kInfinity);

/// A value for each term as `{"1": 11.0, "l": -10.0}`, without the zeros.
Json terms_json(const Library& library, std::span<const double> values);
/// The inverse: [term].
std::vector<double> read_terms(const JsonView& json, const Library& library, bool finite = true);

// In switching_file.cpp.
Json switching_json(const Switching& switching);
Switching read_switching(const JsonView& json, const Model& model);
Json interactions_json(const Interactions& interactions);
Interactions read_interactions(const JsonView& json, const Model& model);

// In automaton_file.cpp.
Json automaton_json(const Model& model, const Library& library);
void read_automaton(const JsonView& json, Model& model);

}  // namespace amore
