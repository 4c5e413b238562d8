// The two devices that work in host memory: the plain reference, and the CPU with SIMD and threads.
#include <omp.h>

#include <algorithm>
#include <cstring>
#include <new>
#include <utility>
#include <vector>

#include "kernels/cpu/parallel.hpp"
#include "kernels/ops/device.hpp"
#include "kernels/ops/elements.hpp"
#include "kernels/ops/simd.hpp"
#include "kernels/ops/thread_backoff.hpp"

namespace amore::ops {
namespace {

void compute_all(const Adam& op) {
  double squared_norm = 0;
  for (std::int64_t i = 0; i < op.count; ++i) squared_norm += squared_gradient(op, i);
  const AdamPlan shared = plan(op, squared_norm);
  for (std::int64_t i = 0; i < op.count; ++i) update(op, shared, i);
  advance(op, shared);
}

class Reference : public Device {
 public:
  std::string name() const override { return "reference"; }
  amore_context context() const override { return {.backend = AMORE_BACKEND_REFERENCE}; }

  void* allocate(std::size_t bytes) final { return ::operator new(bytes, kAlignment); }
  void release(void* memory) noexcept final { ::operator delete(memory, kAlignment); }
  void upload(void* to, const void* from, std::size_t bytes) final { std::memcpy(to, from, bytes); }
  void download(void* to, const void* from, std::size_t bytes) final { std::memcpy(to, from, bytes); }

  void run(const Operation& operation) override {
    std::visit([](const auto& op) { compute_all(op); }, operation);
  }
  std::function<void()> record(std::function<void()> work) override { return work; }

 private:
  static constexpr std::align_val_t kAlignment{64};
};

// Unlikely switches have gradients in the subnormal range.
using kernels::cpu::FlushSubnormals;

using kernels::cpu::divide_up;

class Cpu final : public Reference {
 public:
  explicit Cpu(int threads) : threads_(threads) {}

  std::string name() const override { return "cpu"; }
  amore_context context() const override { return {.backend = AMORE_BACKEND_CPU, .threads = alone_ ? 1 : threads_}; }

  void run(const Operation& operation) override {
    [[maybe_unused]] const FlushSubnormals flush;
    std::visit([this](const auto& op) { execute(op); }, operation);
  }

  std::function<void()> record(std::function<void()> work) override {
    return [this, work = std::move(work), backoff = ThreadBackoff()]() mutable {
      alone_ = backoff.is_alone();
      const double start = omp_get_wtime();
      work();
      backoff.took(omp_get_wtime() - start);
      alone_ = false;
    };
  }

 private:
  /// Long arrays are cut into slices of so many rows, whatever the number of threads, so the bits never depend on it.
  /// A thread takes a run of slices, and so finds in its own cache what the operation before left of them.
  static constexpr std::int64_t kSlice = 512;
  /// Work is counted in a product's multiply-adds. With less than this, a thread costs more than it saves.
  static constexpr std::int64_t kWorkPerThread = 150'000;
  static constexpr std::int64_t kMovingWork = 16, kExponentialWork = 80;  // Of an element.

  static std::int64_t slices(std::int64_t rows) { return divide_up(rows, kSlice); }
  /// A narrow row takes as long as a whole vector.
  static std::int64_t padded(std::int64_t cols) { return kernels::cpu::round_up(cols, 16); }

  /// Calls work(first row, rows) for each slice.
  template <class Work>
  void for_slices(std::int64_t rows, std::int64_t work_per_row, Work work, std::int64_t size = kSlice) const {
    const auto slice = [&](std::int64_t s) { work(s * size, std::min(size, rows - s * size)); };
    const std::int64_t count = divide_up(rows, size);
    const std::int64_t allowed = alone_ ? 1 : threads_ > 0 ? threads_ : omp_get_max_threads();
    const auto threads = static_cast<int>(std::min({allowed, count, rows * work_per_row / kWorkPerThread}));
    if (threads <= 1) {  // OpenMP would allocate even for a team of one
      for (std::int64_t s = 0; s < count; ++s) slice(s);
      return;
    }
#pragma omp parallel for schedule(static) num_threads(threads)
    for (std::int64_t s = 0; s < count; ++s) {
      [[maybe_unused]] const FlushSubnormals flush;
      slice(s);
    }
  }

  /// out [size] = the sum over slices, in order and in double, of what work(first row, rows, partial) gives.
  template <class Work>
  void sum_slices(std::int64_t rows, std::int64_t work_per_row, std::int64_t size, float* out, Work work) {
    float* partials = scratch(slices(rows) * size);
    for_slices(rows, work_per_row,
               [&](std::int64_t row, std::int64_t count) { work(row, count, partials + row / kSlice * size); });
    compute_all(Sum{.axes = {.repeat = slices(rows), .inner = size}, .x = partials, .out = out});
  }

  float* scratch(std::int64_t size) {
    scratch_.resize(std::max(scratch_.size(), static_cast<std::size_t>(size)));
    return scratch_.data();
  }

  void execute(Matmul op) {
    if (op.transpose_a && !op.transpose_b && op.bias == nullptr && !op.rectify) {  // a weight's gradient
      sum_slices(op.inner, op.rows * padded(op.cols), op.rows * op.cols, op.out,
                 [&](std::int64_t k, std::int64_t count, float* partial) {
                   simd::run(Matmul{.rows = op.rows,
                                    .inner = count,
                                    .cols = op.cols,
                                    .a = op.a + k * op.rows,
                                    .transpose_a = true,
                                    .b = op.b + k * op.cols,
                                    .out = partial});
                 });
      return;
    }
    if (op.transpose_b) {
      float* b = scratch(op.inner * op.cols);
      for (std::int64_t k = 0; k < op.inner; ++k) {
        for (std::int64_t c = 0; c < op.cols; ++c) b[k * op.cols + c] = op.b[c * op.inner + k];
      }
      op.b = b;
      op.transpose_b = false;
    }
    if (op.transpose_a) return simd::run(op);
    for_slices(op.rows, (op.inner + 4) * padded(op.cols), [&](std::int64_t row, std::int64_t count) {
      Matmul slice = op;
      slice.rows = count;
      slice.a += row * op.inner;
      slice.out += row * op.cols;
      simd::run(slice);
    });
  }

  void execute(const Sum& op) {
    const std::int64_t inner = op.axes.inner;
    if (op.axes.outer > 1) return simd::run(op);
    sum_slices(op.axes.repeat, 4 * padded(inner), inner, op.out,
               [&](std::int64_t row, std::int64_t count, float* partial) {
                 simd::run(Sum{.axes = {.repeat = count, .inner = inner}, .x = op.x + row * inner, .out = partial});
               });
  }

  void execute(const LogSoftmax& op) const {
    for_slices(op.rows, op.cols * kExponentialWork, [&](std::int64_t row, std::int64_t count) {
      const std::int64_t i = row * op.cols;
      simd::run(LogSoftmax{count, op.cols, op.x + i, op.temperature, op.out + i});
    });
  }

  void execute(const LogSoftmaxBackward& op) const {
    for_slices(op.rows, op.cols * kExponentialWork, [&](std::int64_t row, std::int64_t count) {
      const std::int64_t i = row * op.cols;
      simd::run(LogSoftmaxBackward{count, op.cols, op.result + i, op.grad + i, op.temperature, op.out + i});
    });
  }

  void execute(const Map& op) const {
    // Its rows run along the first axis that is longer than 1.
    Map whole = op;
    Axes& axes = whole.axes;
    if (axes.repeat == 1) axes = {.outer = axes.outer * axes.inner};
    const bool shares_x = axes.outer == 1;
    const std::int64_t rows = shares_x ? axes.repeat : axes.outer, cols = elements(op) / rows;
    const auto work = [&](std::int64_t row, std::int64_t count) {
      Map slice = whole;
      (shares_x ? slice.axes.repeat : slice.axes.outer) = count;
      slice.x += shares_x ? 0 : row * axes.inner;
      if (op.y != nullptr) slice.y += row * cols;
      slice.out += row * cols;
      simd::run(slice);
    };
    for_slices(rows, cols * kMovingWork * (shares_x || cols == 1 ? 1 : 4), work, divide_up(4 * kSlice, cols));
  }

  void execute(const Gather& op) const {
    const auto work = [&](std::int64_t row, std::int64_t count) {
      Gather slice = op;
      slice.rows = count;
      (op.offsets != nullptr ? slice.offsets : slice.index) += row;
      slice.out += row * op.cols;
      simd::run(slice);
    };
    for_slices(op.rows, op.cols * kMovingWork, work, divide_up(4 * kSlice, op.cols));
  }

  static void execute(const auto& op) { compute_all(op); }

  int threads_;
  bool alone_ = false;  ///< Whether the step in hand takes one thread.
  std::vector<float> scratch_;
};

}  // namespace

std::unique_ptr<Device> open_device(amore_backend backend, int threads) {
  if (backend == AMORE_BACKEND_CUDA) return open_cuda_device();
  if (backend == AMORE_BACKEND_REFERENCE) return std::make_unique<Reference>();
  return std::make_unique<Cpu>(threads);
}

}  // namespace amore::ops
