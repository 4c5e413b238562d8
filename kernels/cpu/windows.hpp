// The unit of work in smoothing: a window of consecutive steps of one sequence. Each lane of a vector takes one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "amore/kernels.h"
#include "kernels/cpu/parallel.hpp"

namespace amore::kernels::cpu {

/// The kinds of number in numbers-inl.hpp.
enum class Range { kNarrow, kWide };

/// A window that ends at a seam has a multiple of so many steps.
inline constexpr int kSeamUnit = 16;

/// Seams are arrays [K, D] that sum to 1: plain in the narrow range, and as logarithms in the wide one.
struct Window {
  std::int64_t sequence = 0;
  std::int64_t begin = 1;  ///< step 0 has no transition, and goes with the window that begins at 1
  std::int64_t steps = 0;

  const double* alpha_in = nullptr;  ///< at step begin - 1; null at the start of the sequence
  const double* beta_in = nullptr;   ///< at the last step; null for a constant
  double* alpha_out = nullptr;       ///< at the last step, if wanted
  double* beta_out = nullptr;        ///< at step begin - 1, if wanted
  double* sums = nullptr;            ///< its share of the gradients in SumLayout; null if it is to write no output

  double log_likelihood = 0;
  bool in_range = true;  ///< if not, its results mean nothing
};

/// Where the gradients that are summed over steps lie in Window::sums.
struct SumLayout {
  explicit SumLayout(const amore_chain& chain)
      : initial(chain.modes * chain.counts),
        transition(initial + chain.modes),
        size(transition + (chain.transition_per_step != 0 ? 0 : chain.modes * chain.modes)) {}

  int stay = 0;
  int initial;
  int transition;
  int size;
};

struct SweepPlan {
  const amore_chain& chain;
  const amore_smoothed& out;
  std::int64_t most_steps;  ///< in a window
};

/// The scratch memory of one thread.
std::size_t sweep_bytes(const SweepPlan& plan);

/// Runs forward and backward over each window. They come longest first, and those that end at a seam (with beta_in or
/// alpha_out) are all of the greatest length. Either all of them write output, or none.
void sweep(Range range, const SweepPlan& plan, std::span<Window* const> windows, const ThreadPool& pool);

}  // namespace amore::kernels::cpu
