#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>

namespace amore::ops {

/// Whether a step that is repeated is to take all its threads, or one; both give the same bits. Threads meet many times
/// in a step, and on a machine with other work they wait for each other. When they have fallen behind what one thread
/// would have done, one takes over, for longer each time that this soon recurs.
class ThreadBackoff {
 public:
  bool is_alone() const { return left_alone_ > 0; }

  /// Notes how long the step took that is_alone() was last asked about.
  void took(double seconds) {
    if (is_alone()) {
      --left_alone_;
      quickest_alone_ = std::min(quickest_alone_, seconds);
      return;
    }
    lead_ = std::min(lead_ + quickest_alone_ - seconds, kMostLead * quickest_alone_);
    if (lead_ == kMostLead * quickest_alone_) pause_ = kShortestPause;
    if (lead_ >= -kMostLag * quickest_alone_) return;
    lead_ = 0;
    left_alone_ = pause_;
    pause_ = std::min(4 * pause_, kLongestPause);
  }

 private:
  // All in steps of one thread.
  static constexpr double kMostLead = 32, kMostLag = 3;
  static constexpr std::int64_t kShortestPause = 8, kLongestPause = 2048;

  double quickest_alone_ = std::numeric_limits<double>::infinity();
  double lead_ = 0;  ///< Seconds.
  std::int64_t left_alone_ = 3, pause_ = kShortestPause;
};

}  // namespace amore::ops
