// A bounded sample of a mode's visits, which every rank holds, and what it says about the guards.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "models/automaton/guards.hpp"
#include "models/automaton/visits.hpp"

namespace amore {

/// Each vector but `counts` is [visit].
struct VisitSample {
  Dataset data;               ///< The rows round the visits' ends.
  std::vector<Visit> visits;  ///< Cut down to their ends, and in order of their next mode.
  std::vector<Exit> exits;    ///< Blank where the end was not seen.
  std::vector<GuardSamples> samples;
  std::vector<std::size_t> counts;  ///< [next mode]: how many visits end so in all the data.
};

/// It has no visits if the mode is never seen to end.
VisitSample sample_visits(Trajectory& trajectory, const Library& terms, std::span<const Visit> visits,
                          std::size_t mode);

/// Sets what is seen round the end of a visit, once its event has been placed.
void sample_exit(Trajectory& trajectory, const Library& terms, const Visit& visit, const Exit& exit,
                 GuardSamples& samples);

}  // namespace amore
