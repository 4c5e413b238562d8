// Rows here are often narrower than a vector. Rather than mask, these loops load and store whole vectors and write
// their results in ascending order, so that what spills past a row is overwritten by the next. Only the last few
// elements of an array go through a buffer.
#include "kernels/ops/simd.hpp"

#include <algorithm>

#include "kernels/cpu/targets.hpp"
#include "kernels/ops/elements.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/ops/simd.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h comes first.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace amore::ops::simd::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;
using Vector = hn::Vec<Floats>;
constexpr Floats kFloats;
constexpr auto kLanes = static_cast<std::int64_t>(hn::MaxLanes(kFloats));

/// A vector from `from`, reading nothing at or past `end`.
HWY_INLINE Vector load(const float* from, const float* end) {
  if (HWY_LIKELY(end - from >= kLanes)) return hn::LoadU(kFloats, from);
  float buffer[kLanes] = {};
  std::copy(from, end, buffer);
  return hn::LoadU(kFloats, buffer);
}

HWY_INLINE void store(Vector value, float* to, const float* end) {
  if (HWY_LIKELY(end - to >= kLanes)) return hn::StoreU(value, kFloats, to);
  float buffer[kLanes];
  hn::StoreU(value, kFloats, buffer);
  std::copy_n(buffer, end - to, to);
}

/// The start of a row's last vector. That one spills into the next row, so it is written before the others.
constexpr std::int64_t last_vector(std::int64_t cols) { return (cols - 1) / kLanes * kLanes; }

/// Highway's own gives 0 for NaN, which would hide a divergence.
HWY_INLINE Vector exponential(Vector x) {
  return hn::IfThenElse(hn::IsNaN(x), x, hn::Exp(kFloats, hn::Min(x, hn::Set(kFloats, 89.0F))));
}

/// An array that is read many times, with its end copied once to where a whole vector can be loaded from it.
class Padded {
 public:
  Padded(const float* data, std::int64_t size) : data_(data), tail_begin_(std::max<std::int64_t>(0, size - kLanes)) {
    std::copy(data + tail_begin_, data + size, tail_);
  }
  HWY_INLINE Vector at(std::int64_t i) const {
    return hn::LoadU(kFloats, HWY_LIKELY(i < tail_begin_) ? data_ + i : tail_ + (i - tail_begin_));
  }

 private:
  const float* data_;
  std::int64_t tail_begin_;
  float tail_[2 * kLanes] = {};
};

/// Rows [row, row + kRows) of a product. Each row has an accumulator, so that the multiply-adds overlap.
template <int kRows, bool kTransposed>
HWY_INLINE void multiply_rows(const Matmul& op, const Padded& b, const Padded& bias, std::int64_t row) {
  const std::int64_t row_stride = kTransposed ? 1 : op.inner;
  const std::int64_t inner_stride = kTransposed ? op.rows : 1;
  const float* out_end = op.out + op.rows * op.cols;
  for (std::int64_t col = last_vector(op.cols); col >= 0; col -= kLanes) {
    Vector sums[kRows];
    for (Vector& sum : sums) sum = op.bias != nullptr ? bias.at(col) : hn::Zero(kFloats);
    const float* a = op.a + row * row_stride;
    for (std::int64_t k = 0; k < op.inner; ++k, a += inner_stride) {
      const Vector factor = b.at(k * op.cols + col);
      for (int r = 0; r < kRows; ++r) sums[r] = hn::MulAdd(hn::Set(kFloats, a[r * row_stride]), factor, sums[r]);
    }
    for (int r = 0; r < kRows; ++r) {
      const Vector sum = op.rectify ? hn::IfThenZeroElse(hn::Lt(sums[r], hn::Zero(kFloats)), sums[r]) : sums[r];
      store(sum, op.out + (row + r) * op.cols + col, out_end);
    }
  }
}

template <bool kTransposed>
HWY_NOINLINE void multiply_all(const Matmul op) {
  const Padded b(op.b, op.inner * op.cols);
  const Padded bias(op.bias, op.bias != nullptr ? op.cols : 0);
  std::int64_t row = 0;
  for (; row + 8 <= op.rows; row += 8) multiply_rows<8, kTransposed>(op, b, bias, row);
  for (; row + 2 <= op.rows; row += 2) multiply_rows<2, kTransposed>(op, b, bias, row);
  if (row < op.rows) multiply_rows<1, kTransposed>(op, b, bias, row);
}

template <Map::Function kFunction>
HWY_INLINE Vector apply_to(Vector x, Vector y) {
  using enum Map::Function;
  const Vector one = hn::Set(kFloats, 1.0F);
  if constexpr (kFunction == exp) return exponential(x);
  if constexpr (kFunction == sigmoid) return hn::Div(one, hn::Add(one, exponential(hn::Neg(x))));
  if constexpr (kFunction == add) return hn::Add(y, x);
  if constexpr (kFunction == multiply) return hn::Mul(y, x);
  if constexpr (kFunction == divide) return hn::Div(y, x);
  if constexpr (kFunction == gate) return hn::IfThenElseZero(hn::Gt(x, hn::Zero(kFloats)), y);
  if constexpr (kFunction == sigmoid_slope) return hn::Mul(hn::Mul(y, x), hn::Sub(one, x));
  return x;
}

/// A map may work in place, so nothing may spill: the end of each run is scalar.
template <Map::Function kFunction>
void map_with(const Map op) {
  const auto [outer, repeat, inner] = op.axes;
  const bool one_x = repeat > 1 && inner == 1;  // along a run
  const std::int64_t length = repeat == 1 ? outer * inner : one_x ? repeat : inner;
  const std::int64_t runs = outer * repeat * inner / length;
  const Vector scale = hn::Set(kFloats, op.scale);
  const Vector shift = hn::Set(kFloats, op.shift);
  const bool binary = reads_y(kFunction);
  for (std::int64_t run = 0; run < runs; ++run) {
    const float* x = op.x + (one_x ? run : run / repeat * inner);
    const std::int64_t begin = run * length;
    std::int64_t i = 0;
    for (; i + kLanes <= length; i += kLanes) {
      const Vector y = binary ? hn::LoadU(kFloats, op.y + begin + i) : hn::Zero(kFloats);
      const Vector value = apply_to<kFunction>(one_x ? hn::Set(kFloats, *x) : hn::LoadU(kFloats, x + i), y);
      hn::StoreU(hn::MulAdd(scale, value, shift), kFloats, op.out + begin + i);
    }
    for (; i < length; ++i) {
      op.out[begin + i] = op.scale * apply(kFunction, x[one_x ? 0 : i], binary ? op.y[begin + i] : 0) + op.shift;
    }
  }
}

/// As many whole rows as fit in a vector, with each row's reductions done by permutations within it.
class PackedRows {
 public:
  explicit PackedRows(std::int64_t cols) : cols_(cols) {
    for (std::int64_t c = 0; c < cols; ++c) {
      for (std::int64_t lane = 0; lane < kLanes; ++lane) {
        column_[c][lane] = static_cast<std::int32_t>(lane < width() ? lane / cols * cols + c : lane);
      }
    }
  }

  std::int64_t width() const { return kLanes / cols_ * cols_; }

  /// In each lane, the reduction over that lane's row.
  template <bool kMaximum>
  HWY_INLINE Vector reduce(Vector x) const {
    Vector result = column(x, 0);
    for (std::int64_t c = 1; c < cols_; ++c) {
      result = kMaximum ? hn::Max(result, column(x, c)) : hn::Add(result, column(x, c));
    }
    return result;
  }

 private:
  HWY_INLINE Vector column(Vector x, std::int64_t c) const {
    return hn::TableLookupLanes(x, hn::SetTableIndices(kFloats, column_[c]));
  }

  std::int64_t cols_;
  std::int32_t column_[kLanes][kLanes];
};

}  // namespace

// Operations are taken by value, so that the compiler knows that a store cannot change them.

void matmul(const Matmul op) { op.transpose_a ? multiply_all<true>(op) : multiply_all<false>(op); }

void map(const Map op) {
  using enum Map::Function;
  switch (op.function) {
    case identity:
      return map_with<identity>(op);
    case exp:
      return map_with<exp>(op);
    case sigmoid:
      return map_with<sigmoid>(op);
    case add:
      return map_with<add>(op);
    case multiply:
      return map_with<multiply>(op);
    case divide:
      return map_with<divide>(op);
    case gate:
      return map_with<gate>(op);
    case sigmoid_slope:
      return map_with<sigmoid_slope>(op);
    case log:
    case softplus:
      return compute_all(op);
  }
}

void sum(const Sum op) {
  const auto [outer, repeat, inner] = op.axes;
  const float* x_end = op.x + outer * repeat * inner;
  for (std::int64_t o = 0; o < outer; ++o) {
    for (std::int64_t col = last_vector(inner); col >= 0; col -= kLanes) {
      const float* x = op.x + o * repeat * inner + col;
      Vector even = hn::Zero(kFloats);
      Vector odd = hn::Zero(kFloats);
      for (std::int64_t r = 0; r < repeat; r += 2) {
        even = hn::Add(even, load(x + r * inner, x_end));
        if (r + 1 < repeat) odd = hn::Add(odd, load(x + (r + 1) * inner, x_end));
      }
      store(hn::Add(even, odd), op.out + o * inner + col, op.out + outer * inner);
    }
  }
}

void log_softmax(const LogSoftmax op) {
  if (op.cols > kLanes) return compute_all(op);
  const PackedRows rows(op.cols);
  const Vector cold = hn::Set(kFloats, coldness(op.temperature));
  const std::int64_t size = op.rows * op.cols;
  for (std::int64_t i = 0, width = rows.width(); i < size; i += width) {
    const Vector x = load(op.x + i, op.x + size);
    const Vector shifted = hn::Mul(hn::Sub(x, rows.reduce<true>(x)), cold);
    const Vector total = rows.reduce<false>(hn::Exp(kFloats, shifted));
    store(hn::Sub(shifted, hn::Log(kFloats, total)), op.out + i, op.out + size);
  }
}

void log_softmax_backward(const LogSoftmaxBackward op) {
  if (op.cols > kLanes) return compute_all(op);
  const PackedRows rows(op.cols);
  const Vector cold = hn::Set(kFloats, coldness(op.temperature));
  const std::int64_t size = op.rows * op.cols;
  for (std::int64_t i = 0, width = rows.width(); i < size; i += width) {
    const Vector grad = load(op.grad + i, op.grad + size);
    const Vector probability = exponential(load(op.result + i, op.result + size));
    store(hn::Mul(hn::NegMulAdd(probability, rows.reduce<false>(grad), grad), cold), op.out + i, op.out + size);
  }
}

void gather(const Gather op) {
  if (op.offsets == nullptr) {
    for (std::int64_t row = 0; row < op.rows; ++row) {
      std::copy_n(op.x + op.index[row] * op.cols, op.cols, op.out + row * op.cols);
    }
    return;
  }
  std::fill_n(op.out, op.rows * op.cols, 0.0F);
  for (std::int64_t row = 0; row < op.rows; ++row) {
    float* HWY_RESTRICT out = op.out + row * op.cols;
    for (std::int32_t j = op.offsets[row]; j < op.offsets[row + 1]; ++j) {
      const float* HWY_RESTRICT x = op.x + op.index[j] * op.cols;
      for (std::int64_t c = 0; c < op.cols; ++c) out[c] += x[c];
    }
  }
}

}  // namespace amore::ops::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::ops::simd {

HWY_EXPORT(matmul);
HWY_EXPORT(map);
HWY_EXPORT(sum);
HWY_EXPORT(log_softmax);
HWY_EXPORT(log_softmax_backward);
HWY_EXPORT(gather);

void run(const Matmul& op) { HWY_DYNAMIC_DISPATCH(matmul)(op); }
void run(const Map& op) { HWY_DYNAMIC_DISPATCH(map)(op); }
void run(const Sum& op) { HWY_DYNAMIC_DISPATCH(sum)(op); }
void run(const LogSoftmax& op) { HWY_DYNAMIC_DISPATCH(log_softmax)(op); }
void run(const LogSoftmaxBackward& op) { HWY_DYNAMIC_DISPATCH(log_softmax_backward)(op); }
void run(const Gather& op) { HWY_DYNAMIC_DISPATCH(gather)(op); }

}  // namespace amore::ops::simd
#endif
