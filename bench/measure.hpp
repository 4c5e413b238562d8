#pragma once

#include <functional>
#include <string>

#include "amore/kernels.h"
#include "tests/ptx/counts.hpp"

namespace amore::bench {

/// What a vector exponential or logarithm counts as in a bound.
inline constexpr double kMultiplyAddsInFunction = 8;

/// One call, ready to repeat, and the least that it must do.
struct Timed {
  std::function<void()> call;
  std::function<void()> check = [] {};  ///< afterwards; throws if the calls did not do their work
  void* stream = nullptr;               ///< on which a CUDA call queues its work
  double states = 0;                    ///< the unit of throughput
  double multiply_adds = 0;             ///< 0 if no bound is to be reported
  double bytes = 0;                     ///< of its inputs and outputs
};

/// Registers `name`/reference if wanted, then `name`/cpu/1 and `name`/cpu/2 by the number of threads, and
/// `name`/cuda if there is a GPU. Each reports states a second. The CPU's also report their share of the machine's
/// bound, and their speed over the one before. `prepare` is not timed.
void add_benchmarks(const std::string& name, bool with_reference,
                    const std::function<Timed(amore_backend backend, int threads)>& prepare);

/// What a count must stay within.
struct Budget {
  double least = 0;
  double most = 1e18;
};

/// Registers counts/`name` if the program runs on the PTX interpreter. It prints what `count` returns, which starts
/// with all the interpreter's counts at zero, and reports an error if that is outside the budget.
void add_count(const std::string& name, Budget budget, const std::function<double(ptx::Counts&)>& count);

}  // namespace amore::bench
