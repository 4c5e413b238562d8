#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/automaton/guards.hpp"
#include "models/automaton/visits.hpp"

namespace amore {

/// A bounded number of one mode's visits, from all ranks, with the rows round their ends.
struct VisitSample {
  /// Those that end alike.
  struct Group {
    std::size_t count = 0;      ///< In all the data.
    std::vector<Visit> visits;  ///< An even sample of them, cut down to their ends, in the rows of `data`.
    std::vector<GuardSamples>
        visit_samples;  ///< [visit]: with only the quiet points and the rows, which are of the whole visit.
  };
  Dataset data;
  std::vector<Group> groups;
};

/// It is empty if the mode is never seen to end.
VisitSample sample_visits(Trajectory& trajectory, std::span<const Visit> visits, std::size_t mode);

}  // namespace amore
