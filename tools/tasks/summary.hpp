// Results as plain text. Numbers are rounded here, for display only.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/dataset.hpp"
#include "models/fit.hpp"

namespace amore {

/// Each mode's share, typical duration, equations with their standard errors, guards and resets.
std::string model_summary(const Model& model);

/// The model, then the mode counts that were tried, how training ended, and the notes.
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
