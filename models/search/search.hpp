#pragma once

#include <cstdint>
#include <vector>

#include "models/model/monitor.hpp"
#include "models/search/hypothesis.hpp"
#include "models/search/mode_count.hpp"

namespace amore {

struct Searched {
  Model model;
  Segmentation segmentation;  ///< With no posterior if only one mode is allowed.
  std::vector<ModeCountScore> mode_counts;
};

/// The first stage of a fit: finds how many modes there are, their equations, and each row's mode. It works on a
/// sample of long data, and adds to the sample whatever the modes found there cannot explain in the rest.
Searched search(Model blank, const Problem& problem, std::uint64_t seed, Monitor& monitor);

}  // namespace amore
