#pragma once

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <cstdint>

#if defined(__SSE__)
#include <xmmintrin.h>
#endif

#include "amore/kernels.h"
#include "kernels/carver.hpp"

namespace amore::kernels::cpu {

constexpr std::int64_t divide_up(std::int64_t value, std::int64_t divisor) { return (value + divisor - 1) / divisor; }
constexpr std::int64_t round_up(std::int64_t value, std::int64_t unit) { return divide_up(value, unit) * unit; }

/// While it lives, this thread treats subnormal numbers as zero: on x86 each one costs over a hundred cycles.
class FlushSubnormals {
 public:
#if defined(__SSE__)
  FlushSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | kFlushResults | kFlushOperands); }
  ~FlushSubnormals() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kFlushResults = 0x8000;
  static constexpr unsigned kFlushOperands = 0x0040;
  unsigned saved_;
#endif
};

/// Threads with scratch memory of their own. A task's result never depends on the thread that takes it.
class ThreadPool {
 public:
  ThreadPool(Carver& carver, const amore_context& context, std::int64_t most_tasks, std::size_t bytes_each)
      : size_(std::min<std::int64_t>(context.threads > 0 ? context.threads : omp_get_max_threads(), most_tasks)),
        bytes_each_(bytes_each),
        memory_(carver.take<char>(size_ * bytes_each)) {}

  /// Each thread makes a `Worker(carver, arguments...)`, and calls it with one task number after another.
  template <class Worker, class... Arguments>
  void run(std::int64_t tasks, const Arguments&... arguments) const {
    const int threads = static_cast<int>(std::min(size_, tasks));
    std::atomic<std::int64_t> next = 0;
    const auto work = [&](int thread) {
      Carver carver(memory_ + thread * bytes_each_);
      Worker worker(carver, arguments...);
      worker.prepare();
      for (std::int64_t task = next++; task < tasks; task = next++) worker(task);
    };
    if (threads == 1) {
      work(0);
    } else if (threads > 1) {
#pragma omp parallel num_threads(threads)
      work(omp_get_thread_num());
    }
  }

 private:
  std::int64_t size_;
  std::size_t bytes_each_;
  char* memory_;
};

}  // namespace amore::kernels::cpu
