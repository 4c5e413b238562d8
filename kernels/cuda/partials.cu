#include "kernels/cuda/partials.cuh"

namespace amore::kernels::gpu {
namespace {

constexpr int kWarps = 8;

__device__ void write(const Totals::Array& array, std::int64_t group, std::int64_t index, float value) {
  if (array.out != nullptr && index >= 0 && index < array.count) array.out[group * array.count + index] = value;
}

/// Lanes take neighbouring columns, so that loads coalesce, and the warps share out the rows.
__global__ void __launch_bounds__(kWarps* kWarpSize)
    sum_partials_kernel(BlockArray<double> partials, std::int64_t rows, unsigned width, Totals totals) {
  __shared__ double sums[kWarps][kWarpSize];
  const int warp = threadIdx.x / kWarpSize;
  const int lane = threadIdx.x % kWarpSize;
  const std::int64_t group = blockIdx.x / width;
  const std::int64_t column = std::int64_t{blockIdx.x % width} * kWarpSize + lane;
  const bool in_range = column < partials.count;

  double sum = 0;
  for (std::int64_t row = warp; in_range && row < rows; row += kWarps)
    sum += partials.all[(group * rows + row) * partials.count + column];
  sums[warp][lane] = sum;
  __syncthreads();

  if (warp != 0) return;
  for (int other = 1; other < kWarps; ++other) sum += sums[other][lane];
  const float total = cut_off(sum, totals.limit);
  write(totals.first, group, column, total);
  write(totals.second, group, column - totals.first.count, total);
  write(totals.third, group, column - totals.first.count - totals.second.count, total);
}

}  // namespace

amore_status sum_partials(const amore_context& context, BlockArray<double> partials, std::int64_t blocks,
                          const Totals& totals) {
  if (totals.first.out == nullptr && totals.second.out == nullptr && totals.third.out == nullptr) return AMORE_OK;
  const std::int64_t width = divide_up(partials.count, kWarpSize);
  return launch(context, {totals.groups * width, kWarps * kWarpSize}, sum_partials_kernel, partials, blocks,
                static_cast<unsigned>(width), totals);
}

}  // namespace amore::kernels::gpu
