#pragma once

namespace amore {

/// Locates an event within a step: the earliest time in (0, dt] at which `happened(time)` holds, given that it holds
/// at dt and not at 0. The result is on the far side of the event, so the caller never meets the same event again.
template <class Predicate>
double locate_event(double dt, Predicate happened) {
  constexpr int kHalvings = 48;  // Any more would be lost in the rounding of the time itself.
  double before = 0;
  double after = dt;
  for (int i = 0; i < kHalvings; ++i) {
    const double middle = (before + after) / 2;
    (happened(middle) ? after : before) = middle;
  }
  return after;
}

}  // namespace amore
