#pragma once

#include "core/random.hpp"
#include "models/interacting/scene_windows.hpp"
#include "models/model/model.hpp"

namespace amore::interacting {

/// Where training starts: rare edges that lead anywhere, and each object left to the law that it showed by itself.
/// That law's logits are moved into its network's last bias.
Interactions first_interactions(const Model& model, const SceneWindows& windows, Random& random);

}  // namespace amore::interacting
