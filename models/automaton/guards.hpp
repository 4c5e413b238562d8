#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/library.hpp"
#include "core/matrix.hpp"
#include "models/model/automaton.hpp"

namespace amore {

/// What one visit to a mode says about its guards, as values of the library's terms.
struct GuardSamples {
  Matrix quiet;  ///< [point, term], from well before the visit's end: no guard holds at these.
  /// [point, term], in order of time, along the mode's flow from a little before the end to a little after: the guard
  /// comes to hold among these. Empty, like the rest, if the end was not seen.
  Matrix near;
  std::vector<double> earliest;  ///< [term], at the two ends of the range that surely holds the event.
  std::vector<double> latest;
  std::vector<double> approach;  ///< [term]: the change over the last step before it.
  std::vector<double> blur;      ///< [term]: the standard deviation that measurement noise gives it.
  double rows = 0;               ///< The length of the visit.
};

struct Guard {
  std::vector<Condition> conditions;
  std::vector<std::size_t> hits;  ///< The visits whose end it explains.
};

struct Guards {
  std::vector<Guard> any_of;  ///< Empty where no guard holds up.
  double score = 0;           ///< F1 over the events, also where that was too low.
};

/// The simplest guards that fire at the end of the visits listed in `events`, and in no visit before its end.
Guards find_guards(const Library& library, std::span<const GuardSamples> visit_samples,
                   const std::vector<std::size_t>& events);

/// The number with the fewest digits that is strictly between two others, and of those the most central.
double simplest_between(double low, double high);

}  // namespace amore
