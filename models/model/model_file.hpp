#pragma once

#include <string>
#include <string_view>

#include "models/model/model.hpp"

namespace amore {

/// The text of model.json, which docs/results.md describes.
std::string model_text(const Model& model);

/// The model that model_text() was given, to the bit. Throws InputError, naming `source`, if the text is damaged or
/// of a newer format.
Model parse_model(std::string_view text, const std::string& source);

}  // namespace amore
