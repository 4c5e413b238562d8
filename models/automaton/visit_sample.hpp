#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/automaton/visits.hpp"

namespace amore {

/// A bounded number of one mode's visits, from all ranks, with the rows that they span.
struct VisitSample {
  /// Those that end alike.
  struct Group {
    std::size_t count = 0;      ///< In all the data.
    std::vector<Visit> visits;  ///< An even sample of them, in the rows of `data`.
  };
  Dataset data;
  std::vector<Group> groups;
};

/// It is empty if the mode is never seen to end.
VisitSample sample_visits(const Model& model, const Dataset& data, std::span<const Visit> visits, std::size_t mode);

}  // namespace amore
