// The tape's general operations. The fused kernels' nodes are in fused.hpp.
#pragma once

#include <cstdint>
#include <span>

#include "autodiff/tape.hpp"

namespace amore::autodiff {

/// The same elements in another shape, at no cost.
Var reshape(Var x, const Shape& shape);
/// The same value, with no gradient flowing back through it.
inline Var detach(const Var& x) { return {x, nullptr}; }

// ---- Element by element --------------------------------------------------------------------------------------------

/// scale * x + shift
Var affine(Tape& tape, const Var& x, float scale, float shift = 0);
Var exp(Tape& tape, const Var& x);
Var log(Tape& tape, const Var& x);
Var sigmoid(Tape& tape, const Var& x);
Var softplus(Tape& tape, const Var& x);
Var rectify(Tape& tape, const Var& x);

/// The result has a's shape. `b` is broadcast to it as in NumPy, along any one run of adjacent axes.
Var add(Tape& tape, const Var& a, const Var& b);
Var multiply(Tape& tape, const Var& a, const Var& b);

// ---- Along an axis -------------------------------------------------------------------------------------------------

/// Removes the axis.
Var sum(Tape& tape, const Var& x, int axis);
/// Of all elements.
Var sum(Tape& tape, const Var& x);
Var mean(Tape& tape, const Var& x);

/// log softmax(x / temperature) along the last axis. The temperature is a scalar; left out, it is 1.
Var log_softmax(Tape& tape, const Var& x, const Tensor& temperature = {});

enum class Activation { none, rectifier };

/// x [..., in] * weight [in, out] + bias [out], which may be left out.
Var dense(Tape& tape, const Var& x, const Var& weight, const Var& bias = {}, Activation activation = Activation::none);

// ---- Rows: the slices along the first axis -------------------------------------------------------------------------

/// A fixed list of rows out of `sources`, with repeats allowed, kept on the device together with its transpose.
class RowIndex {
 public:
  RowIndex() = default;
  RowIndex(Device& device, std::span<const std::int32_t> rows, std::int64_t sources);

 private:
  friend Var gather(Tape& tape, const Var& x, const RowIndex& index);
  friend Var scatter_add(Tape& tape, const Var& x, const RowIndex& index);
  /// These lack only their arrays.
  ops::Gather picking(std::int64_t cols) const;
  ops::Gather summing(std::int64_t cols) const;

  Buffer<std::int32_t> rows_;
  Buffer<std::int32_t> readers_;  ///< The positions in rows_, ordered by the row they name.
  Buffer<std::int32_t> offsets_;
};

/// Row i of the result is row rows[i] of x. Gathering pairs and reshaping concatenates them.
Var gather(Tape& tape, const Var& x, const RowIndex& index);
/// The transpose: row s of the result is the sum of the rows i of x with rows[i] = s.
Var scatter_add(Tape& tape, const Var& x, const RowIndex& index);

// ---- Constants that change with the tape's clock -------------------------------------------------------------------

/// A scalar.
Tensor scheduled(Tape& tape, const ops::Schedule& schedule);
Tensor gumbel(Tape& tape, const Shape& shape, std::uint64_t seed);

/// Row numbers in device memory.
struct Choice {
  const std::int32_t* rows = nullptr;
  std::int64_t count = 0;
};

/// This step's batch: `count` of `population` rows, each as likely as any other. With as many as there are, it is all.
Choice choose(Tape& tape, std::int64_t count, std::int64_t population, std::uint64_t seed);
Tensor take(Tape& tape, const Tensor& x, const Choice& choice);

}  // namespace amore::autodiff
