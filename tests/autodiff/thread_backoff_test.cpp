#include "kernels/ops/thread_backoff.hpp"

#include "tests/catch.hpp"

TEST_CASE("A repeated step takes its threads while they pay, and one while they do not") {
  amore::ops::ThreadBackoff backoff;
  // The mean of many steps that take 1 on one thread, and `together` on all.
  const auto mean_time = [&](double together) {
    constexpr int kSteps = 20'000;
    double total = 0;
    for (int step = 0; step < kSteps; ++step) {
      const double seconds = backoff.is_alone() ? 1 : together;
      backoff.took(seconds);
      total += seconds;
    }
    return total / kSteps;
  };
  CHECK(mean_time(0.6) < 0.61);
  CHECK(mean_time(20) < 1.03);
  CHECK(mean_time(1.2) < 1.03);
  CHECK(mean_time(0.6) < 0.65);
}
