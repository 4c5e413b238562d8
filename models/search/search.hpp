#pragma once

#include <cstdint>
#include <vector>

#include "core/random.hpp"
#include "models/model/monitor.hpp"
#include "models/search/hypothesis.hpp"
#include "models/search/mode_count.hpp"

namespace amore {

struct Searched {
  Model model;
  Segmentation segmentation;  ///< With no posterior if only one mode is allowed.
  bool settled = false;       ///< Whether the residuals leave nothing that another structure could explain.
  std::vector<ModeCountScore> mode_counts;
};

/// So many modes with only the terms that the job fixes, and the inputs between rows as it says or as they look.
Model starting_model(Model blank, const Problem& problem, std::size_t modes);

/// Adds modes to a hypothesis for as long as they pay, on all the problem's rows.
Hypothesis find_modes(Hypothesis start, const Problem& problem, Random& random, Monitor& monitor);

/// The first stage of a fit: finds how many modes there are, their equations, and each row's mode. It works on a
/// sample of long data, and adds to the sample whatever the modes found there cannot explain in the rest.
/// If the model is `fitted` already, the search goes on from its modes.
Searched search(Model blank, bool fitted, const Problem& problem, std::uint64_t seed, Monitor& monitor);

}  // namespace amore
