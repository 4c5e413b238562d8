#pragma once

#include <span>

#include "models/assess/validation.hpp"
#include "models/model/monitor.hpp"
#include "models/model/settings.hpp"
#include "models/search/rival.hpp"

namespace amore {

/// What a model was fitted to, and how.
struct Fitted {
  const Dataset& recording;
  std::span<const int> modes;  ///< [row]
  const FitSettings& settings;
  std::span<Rival> rivals;  ///< Each gets a verdict that says what it is.
};

/// The last stage of a fit: gives the model its verdict, tells the monitor what else the user should know, and
/// returns the evidence. docs/trust.md has the rules.
Validation assess(Model& model, const Fitted& fitted, Monitor& monitor);

}  // namespace amore
