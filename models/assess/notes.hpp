#pragma once

#include "models/assess/residuals.hpp"
#include "models/model/monitor.hpp"
#include "models/model/settings.hpp"

namespace amore {

/// Tells the user what the equations do not, and what is no reason to distrust them: empty equations, terms that the
/// data cannot tell apart, and steps that were left out.
void note_peculiarities(const Model& model, const Residuals& residuals, const FitSettings& settings, Monitor& monitor);

}  // namespace amore
