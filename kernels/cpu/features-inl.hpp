// The library's terms on a tile of consecutive rows, one row in each lane.
#if defined(AMORE_KERNELS_CPU_FEATURES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_FEATURES_INL
#undef AMORE_KERNELS_CPU_FEATURES_INL
#else
#define AMORE_KERNELS_CPU_FEATURES_INL
#endif

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

#include <algorithm>
#include <cmath>

#include "amore/kernels.h"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using FloatTag = hn::ScalableTag<float>;
using Floats = hn::Vec<FloatTag>;
inline constexpr FloatTag df;
inline constexpr int kTileRows = hn::MaxLanes(df);

/// Lanes past the last row repeat it, so that a short tile needs no code of its own.
class Tile {
 public:
  HWY_INLINE Tile(std::int64_t first, std::int64_t end)
      : first_(first), size_(static_cast<int>(std::min<std::int64_t>(end - first, kTileRows))) {}

  HWY_INLINE hn::Mask<FloatTag> rows() const { return hn::FirstN(df, size_); }

  /// Reads the tile's part of an array [N, width] into one vector for each column.
  HWY_INLINE void load(const float* array, int width, Floats* columns) const {
    const auto indices = offsets(width);
    for (int i = 0; i < width; ++i) columns[i] = hn::GatherIndex(df, array + first_ * width + i, indices);
  }

  HWY_INLINE void store(const Floats* columns, int width, float* array) const {
    const auto indices = offsets(width);
    for (int i = 0; i < width; ++i) hn::ScatterIndex(columns[i], df, array + first_ * width + i, indices);
  }

 private:
  using IndexTag = hn::RebindToSigned<FloatTag>;

  HWY_INLINE hn::Vec<IndexTag> offsets(int width) const {
    const IndexTag di;
    return hn::Mul(hn::Min(hn::Iota(di, 0), hn::Set(di, size_ - 1)), hn::Set(di, width));
  }

  std::int64_t first_;
  int size_;
};

/// Sine, cosine or the exponential. Highway's are good in a limited range and lose NaN, so the rest goes to the C
/// library.
HWY_NOINLINE inline Floats transcendental(std::int32_t kind, Floats x) {
  if (hn::AllTrue(df, hn::Lt(hn::Abs(x), hn::Set(df, kind == AMORE_TERM_EXP ? 80.0F : 3e4F)))) {
    return kind == AMORE_TERM_SIN ? hn::Sin(df, x) : kind == AMORE_TERM_COS ? hn::Cos(df, x) : hn::Exp(df, x);
  }
  HWY_ALIGN float lanes[kTileRows];
  hn::Store(x, df, lanes);
  for (float& lane : lanes) {
    lane = kind == AMORE_TERM_SIN ? std::sin(lane) : kind == AMORE_TERM_COS ? std::cos(lane) : std::exp(lane);
  }
  return hn::Load(df, lanes);
}

HWY_INLINE void expand(const amore_library& library, const Floats* point, Floats* features) {
  for (int p = 0; p < library.terms; ++p) {
    const amore_term term = library.term[p];
    if (term.kind == AMORE_TERM_PRODUCT) {
      features[p] = hn::Mul(features[term.parent], point[term.variable]);
    } else if (term.kind == AMORE_TERM_VARIABLE) {
      features[p] = point[term.variable];
    } else if (term.kind == AMORE_TERM_ONE) {
      features[p] = hn::Set(df, 1);
    } else {
      const Floats x = hn::Mul(point[term.variable], hn::Set(df, term.scale));
      features[p] = term.kind == AMORE_TERM_ABS    ? hn::Abs(x)
                    : term.kind == AMORE_TERM_SQRT ? hn::Sqrt(hn::IfThenZeroElse(hn::Lt(x, hn::Zero(df)), x))
                                                   : transcendental(term.kind, x);
    }
  }
}

/// The derivative of a function term at x = scale * variable, where its value is `value`.
HWY_INLINE Floats function_slope(std::int32_t kind, Floats x, Floats value) {
  switch (kind) {
    case AMORE_TERM_SIN:
      return transcendental(AMORE_TERM_COS, x);
    case AMORE_TERM_COS:
      return hn::Neg(transcendental(AMORE_TERM_SIN, x));
    case AMORE_TERM_EXP:
      return value;
    case AMORE_TERM_SQRT:
      return hn::IfThenZeroElse(hn::Le(x, hn::Zero(df)), hn::Div(hn::Set(df, 0.5F), value));
    default:
      return hn::IfThenZeroElse(hn::Eq(x, hn::Zero(df)), hn::CopySign(hn::Set(df, 1), x));
  }
}

/// Uses `grad_features` as scratch.
HWY_INLINE void expand_backward(const amore_library& library, const Floats* point, const Floats* features,
                                Floats* grad_features, Floats* grad_point) {
  for (int v = 0; v < library.variables; ++v) grad_point[v] = hn::Zero(df);
  for (int p = library.terms - 1; p >= 0; --p) {
    const amore_term term = library.term[p];
    if (term.kind == AMORE_TERM_ONE) continue;
    const Floats x = point[term.variable];
    Floats slope = hn::Set(df, 1);
    if (term.kind == AMORE_TERM_PRODUCT) {
      slope = features[term.parent];
      grad_features[term.parent] = hn::MulAdd(grad_features[p], x, grad_features[term.parent]);
    } else if (term.kind != AMORE_TERM_VARIABLE) {
      const Floats scale = hn::Set(df, term.scale);
      slope = hn::Mul(scale, function_slope(term.kind, hn::Mul(scale, x), features[p]));
    }
    grad_point[term.variable] = hn::MulAdd(grad_features[p], slope, grad_point[term.variable]);
  }
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
