// A model in forms that other tools take. docs/automaton.md describes each.
#pragma once

#include <string>
#include <string_view>

#include "models/model/model.hpp"

namespace amore {

/// One C99 header that needs only the standard library. A `prefix` must be an identifier, and replaces `hybrid` in
/// its names.
std::string export_c(const Model& model, std::string_view prefix = {});
/// One module that needs only NumPy and SciPy.
std::string export_python(const Model& model);
/// A whole document, with numbers rounded for reading.
std::string export_latex(const Model& model);
std::string export_graphviz(const Model& model);

}  // namespace amore
