// Results as plain text. Numbers are rounded here, for display only.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/dataset.hpp"
#include "models/fit.hpp"

namespace amore {

/// The equations of a mode that say something: those of the states, and any feedthrough that has a term.
std::vector<std::size_t> shown_equations(const Model& model, std::size_t mode);

/// How a document writes a variable's name.
using Spelling = std::function<std::string(const std::string&)>;

/// Sentences on which states are latent and which are angles; none if there are neither.
std::vector<std::string> state_notes(const Model& model, const Spelling& spell = std::identity());

/// Those, and one on how the inputs run between samples.
std::vector<std::string> variable_notes(const Model& model, const Spelling& spell = std::identity());

/// Each mode's share, typical duration, equations with their standard errors, guards and resets; then variable_notes().
std::string model_summary(const Model& model);

/// The verdict and the model, then its validation, the structures that were tried, how training ended, and the notes.
std::string fit_summary(const Fit& fit, const Dataset& data, std::span<const std::string> notes);

/// `3,000 rows in 20 series`, over all ranks.
std::string size_text(const Dataset& data);

/// `1 mode`, `1,200 rows`
std::string counted(std::size_t count, std::string_view noun);

/// Aligned columns; the first row is the header.
std::string table_text(const std::vector<std::vector<std::string>>& rows);

/// The non-zero coefficients of all modes.
std::size_t count_terms(const Model& model);

}  // namespace amore
