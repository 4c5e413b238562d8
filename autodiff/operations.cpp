#include "autodiff/operations.hpp"

#include <numeric>
#include <vector>

namespace amore::autodiff {
namespace {

using Function = ops::Map::Function;

ops::Axes whole(const Tensor& x) { return {.inner = x.shape.size()}; }

/// How `part` repeats to fill `full`.
ops::Axes broadcast(const Shape& full, const Shape& part) {
  require(part.axes() <= full.axes(), "the second operand has no more axes than the first");
  ops::Axes axes;
  for (int axis = -1; axis >= -full.axes(); --axis) {
    const std::int64_t extent = -axis <= part.axes() ? part[axis] : 1;
    if (extent == full[axis]) {
      (axes.repeat == 1 ? axes.inner : axes.outer) *= extent;
    } else {
      require(extent == 1 && axes.outer == 1, "the second operand is broadcast along one run of axes");
      axes.repeat *= full[axis];
    }
  }
  return axes;
}

/// Hands the gradient of a broadcast to its operand.
void accumulate_repeats(Tape& tape, const Var& operand, const ops::Axes& axes, const float* grad) {
  if (axes.repeat == 1) return tape.accumulate(operand, grad);
  tape.contribute(operand, [&](float* out) { tape.run(ops::Sum{.axes = axes, .x = grad, .out = out}); });
}

Var map(Tape& tape, Function function, const Var& x) {
  const Var result = tape.result(x.shape, x);
  tape.run(ops::Map{.function = function, .axes = whole(x), .x = x.data, .y = x.data, .out = result.data});
  return result;
}

/// States that the gradient of x is `slope` of (at, the gradient of the result).
Var with_slope(Tape& tape, const Var& result, const Var& x, Function slope, const float* at) {
  tape.on_backward(result, [=, &tape](const float* grad) {
    tape.contribute(x, [&](float* out) {
      tape.run(ops::Map{.function = slope, .axes = whole(x), .x = at, .y = grad, .out = out});
    });
  });
  return result;
}

/// A linear map of rows, given with its transpose.
Var move_rows(Tape& tape, const Var& x, ops::Gather forward, const ops::Gather& transpose) {
  require(x.shape[0] == transpose.rows, "the row index was built for as many rows as its operand has");
  const Var result = tape.result(x.shape.with(0, forward.rows), x);
  forward.x = x.data;
  forward.out = result.data;
  tape.run(forward);
  tape.on_backward(result, [=, &tape](const float* grad) {
    tape.contribute(x, [&](float* out) {
      ops::Gather backward = transpose;
      backward.x = grad;
      backward.out = out;
      tape.run(backward);
    });
  });
  return result;
}

std::int64_t row_size(const Tensor& x) { return x.shape.size() / x.shape[0]; }

}  // namespace

Var reshape(Var x, const Shape& shape) {
  require(shape.size() == x.shape.size(), "reshape() keeps the number of elements");
  x.shape = shape;
  return x;
}

Var affine(Tape& tape, const Var& x, float scale, float shift) {
  const Var result = tape.result(x.shape, x);
  tape.run(ops::Map{.axes = whole(x), .x = x.data, .scale = scale, .shift = shift, .out = result.data});
  tape.on_backward(result, [=, &tape](const float* grad) {
    tape.contribute(x,
                    [&](float* out) { tape.run(ops::Map{.axes = whole(x), .x = grad, .scale = scale, .out = out}); });
  });
  return result;
}

Var exp(Tape& tape, const Var& x) {
  const Var result = map(tape, Function::exp, x);
  return with_slope(tape, result, x, Function::multiply, result.data);
}

Var log(Tape& tape, const Var& x) { return with_slope(tape, map(tape, Function::log, x), x, Function::divide, x.data); }

Var sigmoid(Tape& tape, const Var& x) {
  const Var result = map(tape, Function::sigmoid, x);
  return with_slope(tape, result, x, Function::sigmoid_slope, result.data);
}

Var softplus(Tape& tape, const Var& x) {
  const Var slope = map(tape, Function::sigmoid, detach(x));
  return with_slope(tape, map(tape, Function::softplus, x), x, Function::multiply, slope.data);
}

Var rectify(Tape& tape, const Var& x) {
  return with_slope(tape, map(tape, Function::gate, x), x, Function::gate, x.data);
}

Var add(Tape& tape, const Var& a, const Var& b) {
  const ops::Axes axes = broadcast(a.shape, b.shape);
  const Var result = tape.result(a.shape, a, b);
  tape.run(ops::Map{.function = Function::add, .axes = axes, .x = b.data, .y = a.data, .out = result.data});
  tape.on_backward(result, [=, &tape](const float* grad) {
    tape.accumulate(a, grad);
    accumulate_repeats(tape, b, axes, grad);
  });
  return result;
}

Var multiply(Tape& tape, const Var& a, const Var& b) {
  const ops::Axes axes = broadcast(a.shape, b.shape);
  const Var result = tape.result(a.shape, a, b);
  tape.run(ops::Map{.function = Function::multiply, .axes = axes, .x = b.data, .y = a.data, .out = result.data});
  tape.on_backward(result, [=, &tape](const float* grad) {
    tape.contribute(a, [&](float* out) {
      tape.run(ops::Map{.function = Function::multiply, .axes = axes, .x = b.data, .y = grad, .out = out});
    });
    if (b.gradient == nullptr) return;
    float* repeats = tape.scratch(a.shape.size());
    tape.run(ops::Map{.function = Function::multiply, .axes = whole(a), .x = a.data, .y = grad, .out = repeats});
    accumulate_repeats(tape, b, axes, repeats);
  });
  return result;
}

Var sum(Tape& tape, const Var& x, int axis) {
  const int summed = x.shape.position(axis);
  ops::Axes axes{.repeat = x.shape[summed]};
  Shape shape;
  for (int other = 0; other < x.shape.axes(); ++other) {
    if (other == summed) continue;
    (other < summed ? axes.outer : axes.inner) *= x.shape[other];
    shape.append(x.shape[other]);
  }
  const Var result = tape.result(shape, x);
  tape.run(ops::Sum{.axes = axes, .x = x.data, .out = result.data});
  tape.on_backward(result, [=, &tape](const float* grad) {
    tape.contribute(x, [&](float* out) { tape.run(ops::Map{.axes = axes, .x = grad, .out = out}); });
  });
  return result;
}

Var sum(Tape& tape, const Var& x) { return sum(tape, reshape(x, {x.shape.size()}), 0); }

Var mean(Tape& tape, const Var& x) { return affine(tape, sum(tape, x), 1 / static_cast<float>(x.shape.size())); }

Var log_softmax(Tape& tape, const Var& x, const Tensor& temperature) {
  const std::int64_t cols = x.shape[-1];
  const std::int64_t rows = x.shape.size() / cols;
  const Var result = tape.result(x.shape, x);
  tape.run(ops::LogSoftmax{rows, cols, x.data, temperature.data, result.data});
  tape.on_backward(result, [=, &tape](const float* grad) {
    tape.contribute(x, [&](float* out) {
      tape.run(ops::LogSoftmaxBackward{rows, cols, result.data, grad, temperature.data, out});
    });
  });
  return result;
}

Var dense(Tape& tape, const Var& x, const Var& weight, const Var& bias, Activation activation) {
  const std::int64_t inputs = x.shape[-1];
  const std::int64_t outputs = weight.shape[-1];
  const std::int64_t rows = x.shape.size() / inputs;
  require(weight.shape == Shape{inputs, outputs}, "a layer's weight is [in, out]");
  require(!bias || bias.shape.size() == outputs, "a layer's bias is [out]");
  const bool rectified = activation == Activation::rectifier;
  const Var result = tape.result(x.shape.with(-1, outputs), x, weight, bias);
  tape.run(ops::Matmul{.rows = rows,
                       .inner = inputs,
                       .cols = outputs,
                       .a = x.data,
                       .b = weight.data,
                       .bias = bias.data,
                       .rectify = rectified,
                       .out = result.data});
  tape.on_backward(result, [=, &tape](const float* grad) {
    if (rectified) {
      float* gated = tape.scratch(result.shape.size());
      tape.run(ops::Map{.function = Function::gate, .axes = whole(result), .x = result.data, .y = grad, .out = gated});
      grad = gated;
    }
    accumulate_repeats(tape, bias, {.repeat = rows, .inner = outputs}, grad);
    tape.contribute(weight, [&](float* out) {
      tape.run(ops::Matmul{
          .rows = inputs, .inner = rows, .cols = outputs, .a = x.data, .transpose_a = true, .b = grad, .out = out});
    });
    tape.contribute(x, [&](float* out) {
      tape.run(ops::Matmul{.rows = rows,
                           .inner = outputs,
                           .cols = inputs,
                           .a = grad,
                           .b = weight.data,
                           .transpose_b = true,
                           .out = out});
    });
  });
  return result;
}

RowIndex::RowIndex(Device& device, std::span<const std::int32_t> rows, std::int64_t sources) : rows_(device, rows) {
  std::vector<std::int32_t> offsets(static_cast<std::size_t>(sources) + 1);
  for (const std::int32_t row : rows) {
    require(0 <= row && row < sources, "a row index names rows that exist");
    ++offsets[row + 1];
  }
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
  offsets_ = Buffer<std::int32_t>(device, offsets);
  std::vector<std::int32_t> readers(rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) readers[offsets[rows[i]]++] = static_cast<std::int32_t>(i);
  readers_ = Buffer<std::int32_t>(device, readers);
}

ops::Gather RowIndex::picking(std::int64_t cols) const {
  return {.rows = static_cast<std::int64_t>(rows_.size()), .cols = cols, .index = rows_.data()};
}

ops::Gather RowIndex::summing(std::int64_t cols) const {
  const auto sources = static_cast<std::int64_t>(offsets_.size()) - 1;
  return {.rows = sources, .cols = cols, .index = readers_.data(), .offsets = offsets_.data()};
}

Var gather(Tape& tape, const Var& x, const RowIndex& index) {
  return move_rows(tape, x, index.picking(row_size(x)), index.summing(row_size(x)));
}

Var scatter_add(Tape& tape, const Var& x, const RowIndex& index) {
  return move_rows(tape, x, index.summing(row_size(x)), index.picking(row_size(x)));
}

Tensor scheduled(Tape& tape, const ops::Schedule& schedule) {
  const Tensor result = tape.result({});
  tape.run(ops::Scheduled{.clock = tape.clock().data(), .schedule = schedule, .out = result.data});
  return result;
}

Tensor gumbel(Tape& tape, const Shape& shape, std::uint64_t seed) {
  const Tensor result = tape.result(shape);
  tape.run(ops::Gumbel{.clock = tape.clock().data(), .seed = seed, .count = shape.size(), .out = result.data});
  return result;
}

Choice choose(Tape& tape, std::int64_t count, std::int64_t population, std::uint64_t seed) {
  auto* rows = tape.scratch<std::int32_t>(count);
  tape.run(
      ops::Choose{.clock = tape.clock().data(), .seed = seed, .count = count, .population = population, .out = rows});
  return {rows, count};
}

Tensor take(Tape& tape, const Tensor& x, const Choice& choice) {
  const Tensor result = tape.result(x.shape.with(0, choice.count), Var(x));
  tape.run(
      ops::Gather{.rows = choice.count, .cols = row_size(x), .x = x.data, .index = choice.rows, .out = result.data});
  return result;
}

}  // namespace amore::autodiff
