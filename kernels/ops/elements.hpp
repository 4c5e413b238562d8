// What each operation computes. But for Adam, an operation is `elements(op)` independent calls of `compute(op, i)`.
// The reference runs them in a loop and a GPU in a grid; a back end replaces only those that it can do faster.
#pragma once

#include <cmath>
#include <cstdint>

#include "kernels/ops/operations.hpp"

#ifdef __CUDACC__
#define AMORE_ELEMENT __host__ __device__ inline
#else
#define AMORE_ELEMENT inline
#endif

namespace amore::ops {

// ---- Sums: an element has so many terms(), of which partial_sum() takes those from `first` on, `step` apart ---------

AMORE_ELEMENT std::int64_t elements(const Matmul& op) { return op.rows * op.cols; }
AMORE_ELEMENT std::int64_t terms(const Matmul& op) { return op.inner; }
AMORE_ELEMENT double partial_sum(const Matmul& op, std::int64_t i, std::int64_t first, std::int64_t step) {
  const std::int64_t row = i / op.cols;
  const std::int64_t col = i % op.cols;
  double sum = 0;
  for (std::int64_t k = first; k < op.inner; k += step) {
    const double a = op.a[op.transpose_a ? k * op.rows + row : row * op.inner + k];
    sum += a * op.b[op.transpose_b ? col * op.inner + k : k * op.cols + col];
  }
  return sum;
}
AMORE_ELEMENT void finish(const Matmul& op, std::int64_t i, double sum) {
  if (op.bias != nullptr) sum += op.bias[i % op.cols];
  op.out[i] = op.rectify && sum < 0 ? 0 : static_cast<float>(sum);
}

AMORE_ELEMENT std::int64_t elements(const Sum& op) { return op.axes.outer * op.axes.inner; }
AMORE_ELEMENT std::int64_t terms(const Sum& op) { return op.axes.repeat; }
AMORE_ELEMENT double partial_sum(const Sum& op, std::int64_t i, std::int64_t first, std::int64_t step) {
  const float* x = op.x + i / op.axes.inner * op.axes.repeat * op.axes.inner + i % op.axes.inner;
  double sum = 0;
  for (std::int64_t r = first; r < op.axes.repeat; r += step) sum += x[r * op.axes.inner];
  return sum;
}
AMORE_ELEMENT void finish(const Sum& op, std::int64_t i, double sum) { op.out[i] = static_cast<float>(sum); }

AMORE_ELEMENT std::int64_t elements(const Total& /*op*/) { return 1; }
AMORE_ELEMENT std::int64_t terms(const Total& op) { return op.count; }
AMORE_ELEMENT double partial_sum(const Total& op, std::int64_t /*i*/, std::int64_t first, std::int64_t step) {
  double sum = 0;
  for (std::int64_t n = first; n < op.count; n += step) sum += op.x[n];
  return sum;
}
AMORE_ELEMENT void finish(const Total& op, std::int64_t /*i*/, double sum) { *op.out = static_cast<float>(sum); }

template <class Op>
concept Summing = requires(Op op) {
  terms(op);
};

template <Summing Op>
AMORE_ELEMENT void compute(const Op& op, std::int64_t i) {
  finish(op, i, partial_sum(op, i, 0, 1));
}

// ---- Arrays --------------------------------------------------------------------------------------------------------

AMORE_ELEMENT bool reads_y(Map::Function function) { return function >= Map::Function::add; }

AMORE_ELEMENT float apply(Map::Function function, float x, float y) {
  switch (function) {
    case Map::Function::identity:
      return x;
    case Map::Function::exp:
      return expf(x);
    case Map::Function::log:
      return logf(x);
    case Map::Function::sigmoid:
      return 1 / (1 + expf(-x));
    case Map::Function::softplus:
      return (x > 0 ? x : 0) + log1pf(expf(-fabsf(x)));
    case Map::Function::add:
      return y + x;
    case Map::Function::multiply:
      return y * x;
    case Map::Function::divide:
      return y / x;
    case Map::Function::gate:
      return x > 0 ? y : 0;
    case Map::Function::sigmoid_slope:
      return y * x * (1 - x);
  }
  return 0;
}

AMORE_ELEMENT std::int64_t elements(const Map& op) { return op.axes.outer * op.axes.repeat * op.axes.inner; }
AMORE_ELEMENT void compute(const Map& op, std::int64_t i) {
  const float x = op.x[i / (op.axes.repeat * op.axes.inner) * op.axes.inner + i % op.axes.inner];
  op.out[i] = op.scale * apply(op.function, x, reads_y(op.function) ? op.y[i] : 0) + op.shift;
}

AMORE_ELEMENT float coldness(const float* temperature) { return temperature != nullptr ? 1 / *temperature : 1; }

AMORE_ELEMENT std::int64_t elements(const LogSoftmax& op) { return op.rows; }
AMORE_ELEMENT void compute(const LogSoftmax& op, std::int64_t row) {
  const float* x = op.x + row * op.cols;
  const float cold = coldness(op.temperature);
  float top = x[0];
  for (std::int64_t c = 1; c < op.cols; ++c) top = x[c] > top ? x[c] : top;
  float sum = 0;
  for (std::int64_t c = 0; c < op.cols; ++c) sum += expf((x[c] - top) * cold);
  const float log_sum = logf(sum);
  for (std::int64_t c = 0; c < op.cols; ++c) op.out[row * op.cols + c] = (x[c] - top) * cold - log_sum;
}

AMORE_ELEMENT std::int64_t elements(const LogSoftmaxBackward& op) { return op.rows; }
AMORE_ELEMENT void compute(const LogSoftmaxBackward& op, std::int64_t row) {
  const std::int64_t begin = row * op.cols;
  const float cold = coldness(op.temperature);
  float sum = 0;
  for (std::int64_t i = begin; i < begin + op.cols; ++i) sum += op.grad[i];
  for (std::int64_t i = begin; i < begin + op.cols; ++i) op.out[i] = (op.grad[i] - expf(op.result[i]) * sum) * cold;
}

AMORE_ELEMENT std::int64_t elements(const Gather& op) { return op.rows * op.cols; }
AMORE_ELEMENT void compute(const Gather& op, std::int64_t i) {
  const std::int64_t row = i / op.cols;
  const std::int64_t begin = op.offsets != nullptr ? op.offsets[row] : row;
  const std::int64_t end = op.offsets != nullptr ? op.offsets[row + 1] : row + 1;
  float sum = 0;
  for (std::int64_t j = begin; j < end; ++j) sum += op.x[op.index[j] * op.cols + i % op.cols];
  op.out[i] = sum;
}

// ---- Around a kernel in double precision ---------------------------------------------------------------------------

AMORE_ELEMENT std::int64_t elements(const Widen& op) { return op.count; }
AMORE_ELEMENT void compute(const Widen& op, std::int64_t i) {
  op.out[i] = (op.origin != nullptr ? op.origin[i] : 0) + op.unit[i] * op.x[i];
}

AMORE_ELEMENT std::int64_t elements(const Narrow& op) { return op.count; }
AMORE_ELEMENT void compute(const Narrow& op, std::int64_t i) {
  op.out[i] = static_cast<float>(op.scale * op.unit[i] * op.x[i]);
}

AMORE_ELEMENT std::int64_t elements(const TakeWindows& op) { return op.count; }
AMORE_ELEMENT void compute(const TakeWindows& op, std::int64_t i) {
  const std::int64_t source = op.index[i];
  op.out[i] = {op.window[source].first, op.window[source].rows, i * op.longest};
  for (std::int64_t m = 0; m < op.states; ++m) {
    op.out_guess[i * op.states + m] = op.guess != nullptr ? op.guess[source * op.states + m] : 0;
  }
}

// ---- Functions of the clock ----------------------------------------------------------------------------------------

AMORE_ELEMENT float value_at(const Schedule& schedule, std::int64_t step) {
  constexpr float kPi = 3.14159265F;
  if (step < schedule.warm_up) {
    const float done = static_cast<float>(step) / static_cast<float>(schedule.warm_up);
    return schedule.start + (schedule.peak - schedule.start) * done;
  }
  if (step >= schedule.steps) return schedule.end;
  const float done =
      static_cast<float>(step - schedule.warm_up) / static_cast<float>(schedule.steps - schedule.warm_up);
#ifdef __CUDA_ARCH__
  // The angle is within [0, pi], where the hardware's cosine is accurate and cosf's range reduction only costs stack.
  const float cosine = __cosf(kPi * done);
#else
  const float cosine = cosf(kPi * done);
#endif
  return schedule.end + (schedule.peak - schedule.end) * (1 + cosine) / 2;
}

AMORE_ELEMENT std::int64_t elements(const Scheduled& /*op*/) { return 1; }
AMORE_ELEMENT void compute(const Scheduled& op, std::int64_t /*i*/) { *op.out = value_at(op.schedule, op.clock->step); }

/// SplitMix64's output at the given position after `state`.
AMORE_ELEMENT std::uint64_t split_mix(std::uint64_t state, std::int64_t position) {
  std::uint64_t z = state + (static_cast<std::uint64_t>(position) + 1) * 0x9e3779b97f4a7c15;
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
  z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
  return z ^ (z >> 31);
}

AMORE_ELEMENT std::int64_t elements(const Gumbel& op) { return op.count; }
AMORE_ELEMENT void compute(const Gumbel& op, std::int64_t i) {
  const std::uint64_t bits = split_mix(split_mix(op.seed, op.clock->step), i);
  const float uniform = (static_cast<float>(bits >> 41) + 0.5F) * 0x1p-23F;
  op.out[i] = -logf(-logf(uniform));
}

AMORE_ELEMENT std::int64_t elements(const Choose& op) { return op.count; }
AMORE_ELEMENT void compute(const Choose& op, std::int64_t i) {
  const auto bits = static_cast<std::int64_t>(split_mix(split_mix(op.seed, op.clock->step), i) >> 1);
  op.out[i] = static_cast<std::int32_t>((i * op.population + bits % op.population) / op.count);
}

/// Any of the above, in a plain loop on the host.
template <class Op>
void compute_all(const Op& op) {
  for (std::int64_t i = 0, count = elements(op); i < count; ++i) compute(op, i);
}

// ---- Adam: sum squared_gradient(), plan(), update() each parameter, and then advance() once ------------------------

constexpr float kMeanMemory = 0.9F;
constexpr float kSquareMemory = 0.999F;
constexpr float kAdamEpsilon = 1e-8F;

/// The gradient with respect to value / unit. A frozen parameter's is 0, whatever the tape gave.
AMORE_ELEMENT float scaled_gradient(const Adam& op, std::int64_t i) {
  const Treatment treatment = op.treatment[i];
  return treatment.unit > 0 ? (op.gradient[i] + treatment.decay * op.value[i]) * treatment.unit : 0;
}

AMORE_ELEMENT double squared_gradient(const Adam& op, std::int64_t i) {
  const double gradient = scaled_gradient(op, i);
  return gradient * gradient;
}

/// What one update shares between all parameters.
struct AdamPlan {
  bool finite;
  float rate;
  float shrink;     ///< The clip's factor.
  float mean_bias;  ///< 1 - memory^updates
  float square_bias;
};

AMORE_ELEMENT AdamPlan plan(const Adam& op, double squared_norm) {
  constexpr float kLargest = 3e38F;
  const auto norm = static_cast<float>(sqrt(squared_norm));
  const auto updates = static_cast<float>(op.clock->step - op.clock->skipped + 1);
  return {norm < kLargest && fabsf(*op.loss) < kLargest, value_at(op.rate, op.clock->step),
          norm > op.clip ? op.clip / norm : 1, -expm1f(updates * logf(kMeanMemory)),
          -expm1f(updates * logf(kSquareMemory))};
}

AMORE_ELEMENT void update(const Adam& op, const AdamPlan& shared, std::int64_t i) {
  const Treatment treatment = op.treatment[i];
  if (!shared.finite || !(treatment.unit > 0)) return;
  const float gradient = shared.shrink * scaled_gradient(op, i);
  const float mean = kMeanMemory * op.mean[i] + (1 - kMeanMemory) * gradient;
  const float square = kSquareMemory * op.square[i] + (1 - kSquareMemory) * gradient * gradient;
  // The penalty takes the gradient's own clip and step size, so a zero holds exactly while |mean gradient| <= l1.
  // It also bounds that step size: where the fit is exact and the gradient vanishes, it would take x to 0 at a stroke.
  const float penalty = shared.shrink * treatment.l1 * treatment.unit;
  const float step = shared.rate * treatment.unit / (fmaxf(sqrtf(square / shared.square_bias), penalty) + kAdamEpsilon);
  const float moved = op.value[i] - step * mean / shared.mean_bias;
  const float threshold = step * penalty;
  op.mean[i] = mean;
  op.square[i] = square;
  op.value[i] = fabsf(moved) <= threshold ? 0 : moved - copysignf(threshold, moved);
}

AMORE_ELEMENT void advance(const Adam& op, const AdamPlan& shared) {
  op.clock->step += 1;
  if (shared.finite) {
    op.clock->loss_sum += *op.loss;
  } else {
    op.clock->skipped += 1;
  }
}

}  // namespace amore::ops
