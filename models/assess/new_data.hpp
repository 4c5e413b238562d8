// Whether a saved model suits the data that it is now given. Each function returns warnings.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

struct LogDensity {
  double mean = 0;
  double standard_error = 0;
};

/// Of a recorded cell in a bounded sample, under its row's best mode and in units of the model's noise. So it does not
/// depend on the units, on which cells are empty or on how often the modes switch. NaN if there are few cells.
LogDensity mean_log_density(const Model& model, const Dataset& recording);

/// That the model is not trusted, and why.
std::vector<std::string> verdict_warnings(const Model& model);

/// Units in the header that are not the fit's. `units` is as Dataset::units.
std::vector<std::string> unit_warnings(const Model& model, std::span<const std::string> units);

/// A likelihood far below the fit's.
std::vector<std::string> likelihood_warnings(const Model& model, const Dataset& recording);

/// The last two, and a time step or a state whose size suggests other units.
std::vector<std::string> new_data_warnings(const Model& model, const Dataset& recording);

}  // namespace amore
