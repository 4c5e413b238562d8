// Draws a sparse switching system in random units, fits it with the defaults, and compares the result with the truth.
#pragma once

#include <cstddef>
#include <cstdint>

#include "bench/recovery/trust.hpp"

namespace amore::bench {

struct TrialSettings {
  std::uint64_t seed = 0;
  std::size_t series = 20;  ///< Of 150 rows each.
  double noise = 0;         ///< Of the measurements, as a share of each state's standard deviation.
  bool outside = false;     ///< Whether the system has a term that the library lacks. It then counts for `trust` alone.
};

/// How often something held.
struct Tally {
  void add(bool held) {
    hits += held ? 1 : 0;
    ++total;
  }
  double share() const { return hits / total; }

  double hits = 0;
  double total = 0;
};

struct Recovery {
  Tally modes;         ///< Trials that found the number of modes,
  Tally terms;         ///< and those that also found exactly each mode's terms.
  Tally coefficients;  ///< In the latter, true coefficients inside their 95% interval.
  Tally forecasts;     ///< In all trials, values of further series inside their one-step 95% interval.
  TrustRates trust;
};

/// The system has 2 or 3 states and as many modes, with 1 to 3 terms of degree up to 2 in each equation, and switches
/// at random times between the rows. The seed alone decides it.
void run_trial(const TrialSettings& settings, Recovery& recovery);

}  // namespace amore::bench
