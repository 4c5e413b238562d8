#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "core/matrix.hpp"
#include "models/automaton/surfaces.hpp"

namespace amore {

/// What one visit to a mode says about its guards, as values of the terms.
struct GuardSamples {
  Matrix quiet;  ///< [point, term], from well before the visit's end: no guard holds at these.
  /// [point, term], in order of time, along the mode's flow from a little before the end to a little after: the guard
  /// comes to hold among these. Empty, like the next three, if the end was not seen.
  Matrix near;
  std::vector<double> earliest;  ///< [term], at the two ends of the range that surely holds the event.
  std::vector<double> latest;
  std::vector<double> approach;     ///< [term]: the change over the last step before it.
  std::vector<double> blur;         ///< [term]: the standard deviation that measurement noise gives it.
  double width = 0;                 ///< The length of that range, in steps.
  double rows = 0;                  ///< The length of the visit.
  std::optional<std::size_t> next;  ///< The mode after it, if its end was seen.
};

/// All that the search for one mode's guards reads.
struct GuardProblem {
  const GuardTerms& terms;
  std::span<const GuardSamples> visits;
  std::span<const Surface> known;  ///< Those of other modes' guards. Using one again takes no new number.
  std::span<const Surface> hints;  ///< Likely sums, whose levels are yet to be found.
};

struct Guard {
  std::vector<Surface> conditions;
  Indices hits;  ///< The visits whose end it explains.
  std::size_t to = 0;
};

struct Guards {
  std::vector<Guard> any_of;   ///< Those that hold up.
  std::vector<double> scores;  ///< [next mode]: F1 over its events, also where that was too low.
};

/// Learns a mode's exits together: first when it is left, whatever for, and then where each guard leads.
Guards find_guards(const GuardProblem& problem, std::size_t modes);

}  // namespace amore
