// Sums over blocks. Each block of a kernel leaves a row of partial gradients, and a second kernel adds the rows in a
// fixed order. Atomic additions would save that launch, but their order, and so their rounding, changes from run to
// run.
#pragma once

#include <cstdint>

#include "kernels/cuda/launch.cuh"

namespace amore::kernels::gpu {

/// The arrays that stand one after another in each row.
struct Totals {
  struct Array {
    float* out = nullptr;  ///< May be null.
    std::int64_t count = 0;
  };
  Array first;
  Array second;
  Array third;
  double limit = INFINITY;  ///< Sums are cut off at this magnitude.
  std::int64_t groups = 1;  ///< Each has `blocks` rows, and its own row of every array.
};

amore_status sum_partials(const amore_context& context, BlockArray<double> partials, std::int64_t blocks,
                          const Totals& totals);

__device__ inline float cut_off(double sum, double limit) {
  return static_cast<float>(fabs(sum) > limit ? copysign(limit, sum) : sum);
}

}  // namespace amore::kernels::gpu
