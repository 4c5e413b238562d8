#pragma once

#include <cstddef>
#include <vector>

#include "core/dataset.hpp"
#include "models/interacting/interacting.hpp"
#include "models/model.hpp"
#include "models/monitor.hpp"
#include "models/segment.hpp"
#include "models/settings.hpp"
#include "models/train/outcome.hpp"

namespace amore {

/// How one number of modes fared in the search.
struct ModeCountScore {
  std::size_t modes = 0;
  std::size_t terms = 0;
  double log_likelihood = 0;  ///< Per row.
  double score = 0;           ///< The penalised likelihood per row; the highest wins.
};

struct Fit {
  Model model;
  Segmentation segmentation;
  std::vector<ModeCountScore> mode_counts;
  TrainOutcome training;
  std::vector<Edge> edges;  ///< AMORE-MIO only.
};

/// Finds the modes, their equations and the switching law: search, train, refine, explain.
/// If the data is one rank's share, all ranks get the same model and log-likelihood, and each its own rows' modes.
Fit fit(const Dataset& data, const FitSettings& settings, Monitor& monitor);

}  // namespace amore
