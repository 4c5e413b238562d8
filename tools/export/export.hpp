// A model in forms that other tools take. docs/exports.md describes each.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "models/model/model.hpp"

namespace amore {

struct Export {
  std::string bytes;
  std::vector<std::string> limits;  ///< What of this model the format cannot hold. The file says so too.
};

/// In each of these, a `prefix` must be an identifier or empty. It replaces `hybrid` in the names that are declared.
struct ExportFormat {
  std::string_view name, file;
  bool by_default;
  Export (*write)(const Model& model, std::string_view prefix);
};
std::span<const ExportFormat> export_formats();

/// One C99 header that needs only the standard library.
std::string export_c(const Model& model, std::string_view prefix = {});
/// One module that needs only NumPy and SciPy.
std::string export_python(const Model& model);
/// A whole document, with numbers rounded for reading.
std::string export_latex(const Model& model);
std::string export_graphviz(const Model& model);
/// FMI 2.0, for model exchange and co-simulation. It has a binary if the compiler that CC names, or `cc`, makes one.
Export export_fmu(const Model& model, std::string_view prefix);
Export export_modelica(const Model& model, std::string_view prefix);
Export export_matlab(const Model& model, std::string_view prefix);
/// Level 3, version 2.
Export export_sbml(const Model& model, std::string_view prefix);

/// What no simulator that finds events by their roots can do with this model. `delays` is whether it keeps the
/// inputs' past.
std::vector<std::string> event_limits(const Model& model, bool delays);

}  // namespace amore
