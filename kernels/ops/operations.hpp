// The tape's own operations, beside the fused kernels of the public header. Internal: not installed.
//
// An operation is a plain struct of sizes and pointers into a device's memory. Arrays are dense and row-major, sizes
// are positive, `out` is overwritten, and sums are taken in an order that depends on the sizes alone. No input but
// Adam's spans the results of several operations. What each one computes is spelled out once, for every back end, in
// elements.hpp.
#pragma once

#include <amore/kernels.h>

#include <cstdint>
#include <variant>

namespace amore::ops {

/// out [rows, cols] = a [rows, inner] * b [inner, cols] + bias, and then its positive part if `rectify`.
struct Matmul {
  std::int64_t rows = 0;
  std::int64_t inner = 0;
  std::int64_t cols = 0;
  const float* a = nullptr;
  bool transpose_a = false;  ///< `a` is stored as [inner, rows].
  const float* b = nullptr;
  bool transpose_b = false;     ///< `b` is stored as [cols, inner].
  const float* bias = nullptr;  ///< [cols], or null.
  bool rectify = false;
  float* out = nullptr;
};

/// An array seen as [outer, repeat, inner]. Map broadcasts along the middle axis, and Sum is its transpose.
struct Axes {
  std::int64_t outer = 1;
  std::int64_t repeat = 1;
  std::int64_t inner = 1;
};

/// out = scale * f(x, y) + shift, element by element. `out` may be `y`, or `x` if nothing is repeated.
struct Map {
  enum class Function {
    identity,
    exp,
    log,
    sigmoid,
    softplus,       ///< log(1 + exp(x)); this and those above do not read y.
    add,            ///< y + x
    multiply,       ///< y * x
    divide,         ///< y / x
    gate,           ///< y where x > 0, else 0
    sigmoid_slope,  ///< y * x * (1 - x)
  };
  Function function = Function::identity;
  Axes axes;
  const float* x = nullptr;  ///< [outer, inner]
  const float* y = nullptr;  ///< [outer, repeat, inner]
  float scale = 1;
  float shift = 0;
  float* out = nullptr;  ///< [outer, repeat, inner]
};

/// out [outer, inner] = x [outer, repeat, inner], summed along its middle axis.
struct Sum {
  Axes axes;
  const float* x = nullptr;
  float* out = nullptr;
};

/// out [1] = the sum of x [count], which brings a batch's log-likelihoods onto the tape.
struct Total {
  std::int64_t count = 0;
  const double* x = nullptr;
  float* out = nullptr;
};

/// Row by row, out = log softmax(x / temperature), for finite x.
struct LogSoftmax {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  const float* x = nullptr;
  const float* temperature = nullptr;  ///< [1], or null for 1.
  float* out = nullptr;
};

/// The gradient with respect to a LogSoftmax's x, from its result and the gradient with respect to that.
struct LogSoftmaxBackward {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  const float* result = nullptr;
  const float* grad = nullptr;
  const float* temperature = nullptr;
  float* out = nullptr;
};

/// Row r of out [rows, cols] is row index[r] of x or, with `offsets`, the sum of the rows index[offsets[r]] up to but
/// not including index[offsets[r + 1]]. The second form is the transpose of the first, with no need for atomics.
struct Gather {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  const float* x = nullptr;
  const std::int32_t* index = nullptr;
  const std::int32_t* offsets = nullptr;  ///< [rows + 1], or null.
  float* out = nullptr;
};

/// out [count] = origin + unit * x, which takes the tape's floats to a kernel in double precision.
struct Widen {
  std::int64_t count = 0;
  const double* origin = nullptr;  ///< Null for zeros.
  const double* unit = nullptr;
  const float* x = nullptr;
  double* out = nullptr;
};

/// out [count] = scale * unit * x, which brings that kernel's gradient back.
struct Narrow {
  std::int64_t count = 0;
  double scale = 1;
  const double* unit = nullptr;
  const double* x = nullptr;
  float* out = nullptr;
};

/// out [count] = the windows that `index` names, with their places `longest` apart; and the same rows of `guess`.
struct TakeWindows {
  std::int64_t count = 0;
  std::int64_t longest = 0;
  std::int64_t states = 0;
  const std::int32_t* index = nullptr;
  const amore_window* window = nullptr;
  const double* guess = nullptr;  ///< [window, states], or null for zeros.
  amore_window* out = nullptr;
  double* out_guess = nullptr;  ///< [count, states]
};

/// A training run's counters. They live on the device, so that one recorded step can be replayed as the next.
struct Clock {
  std::int64_t step = 0;
  std::int64_t skipped = 0;  ///< Steps that changed nothing, because the loss or the gradient was not finite.
  double loss_sum = 0;       ///< Over the other steps.
};

/// A straight line from `start` to `peak` over `warm_up` steps, then half a cosine, to reach `end` at `steps`.
struct Schedule {
  float start = 0;
  float peak = 0;
  float end = 0;
  std::int64_t warm_up = 0;
  std::int64_t steps = 0;
};

/// out [1] = the schedule's value at the clock's step.
struct Scheduled {
  const Clock* clock = nullptr;
  Schedule schedule;
  float* out = nullptr;
};

/// out [count] = standard Gumbel draws, a function of the seed, the clock's step and the position alone.
struct Gumbel {
  const Clock* clock = nullptr;
  std::uint64_t seed = 0;
  std::int64_t count = 0;
  float* out = nullptr;
};

/// out [count] = a stratified sample of 0 .. population - 1: one draw from each of `count` equal parts.
struct Choose {
  const Clock* clock = nullptr;
  std::uint64_t seed = 0;
  std::int64_t count = 0;
  std::int64_t population = 0;
  std::int32_t* out = nullptr;
};

/// How the optimiser treats one parameter x. It minimises loss + l1 * |x| + decay * x^2 / 2.
struct Treatment {
  float unit = 1;  ///< Adam and the clip see x / unit, so a step moves x by about rate * unit. 0 freezes x.
  float l1 = 0;
  float decay = 0;
};

/// One update of all the parameters: clip the gradient's norm, take Adam's step, take the L1 proximal step, and
/// advance the clock.
struct Adam {
  Clock* clock = nullptr;
  Schedule rate;
  float clip = 0;               ///< The largest norm; positive.
  const float* loss = nullptr;  ///< [1]
  std::int64_t count = 0;
  const Treatment* treatment = nullptr;  ///< [count], like all that follow.
  const float* gradient = nullptr;
  float* mean = nullptr;
  float* square = nullptr;
  float* value = nullptr;
};

using Operation = std::variant<Matmul, Map, Sum, Total, LogSoftmax, LogSoftmaxBackward, Gather, Widen, Narrow,
                               TakeWindows, Scheduled, Gumbel, Choose, Adam>;

}  // namespace amore::ops
