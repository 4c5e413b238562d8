#pragma once

#include <cstddef>
#include <vector>

#include "core/dataset.hpp"
#include "models/assess/validation.hpp"
#include "models/inference/segment.hpp"
#include "models/interacting/interacting.hpp"
#include "models/model/model.hpp"
#include "models/model/monitor.hpp"
#include "models/model/settings.hpp"
#include "models/search/mode_count.hpp"
#include "models/search/rival.hpp"
#include "models/train/train.hpp"

namespace amore {

struct Fit {
  Model model;
  Segmentation segmentation;
  std::vector<ModeCountScore> mode_counts;
  TrainOutcome training;
  std::vector<Edge> edges;    ///< AMORE-MIO only.
  std::vector<Rival> rivals;  ///< In the order tried; empty if the first structure left nothing to explain.
  Validation validation;      ///< The evidence for the model's verdict.
};

/// Finds the modes, their equations and the switching law: search, train, refine, explain, assess.
/// If the data is one rank's share, all ranks get the same model and log-likelihood, and each its own rows' modes.
Fit fit(const Dataset& recording, const FitSettings& given, Monitor& monitor);

}  // namespace amore
