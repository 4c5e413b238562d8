// The library's terms on a tile of rows.
#if defined(AMORE_KERNELS_CPU_FEATURES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_FEATURES_INL
#undef AMORE_KERNELS_CPU_FEATURES_INL
#else
#define AMORE_KERNELS_CPU_FEATURES_INL
#endif

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

#include <cmath>

#include "amore/kernels.h"
#include "kernels/cpu/tile-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

/// Highway's sine, cosine and exponential are good in a limited range and lose NaN, so the rest goes to the C library.
HWY_NOINLINE inline Floats function_value(std::int32_t kind, Floats x) {
  if (kind == AMORE_TERM_ABS) return hn::Abs(x);
  if (kind == AMORE_TERM_SQRT) return hn::Sqrt(hn::IfThenZeroElse(hn::Lt(x, hn::Zero(df)), x));
  if (hn::AllTrue(df, hn::Lt(hn::Abs(x), hn::Set(df, kind == AMORE_TERM_EXP ? 80.0F : 3e4F)))) {
    return kind == AMORE_TERM_SIN ? hn::Sin(df, x) : kind == AMORE_TERM_COS ? hn::Cos(df, x) : hn::Exp(df, x);
  }
  HWY_ALIGN float lanes[kVectorRows];
  hn::Store(x, df, lanes);
  for (float& lane : lanes) {
    lane = kind == AMORE_TERM_SIN ? std::sin(lane) : kind == AMORE_TERM_COS ? std::cos(lane) : std::exp(lane);
  }
  return hn::Load(df, lanes);
}

/// The derivative of a function term at x = scale * variable, where its value is `value`.
HWY_NOINLINE inline Floats function_slope(std::int32_t kind, Floats x, Floats value) {
  switch (kind) {
    case AMORE_TERM_SIN:
      return function_value(AMORE_TERM_COS, x);
    case AMORE_TERM_COS:
      return hn::Neg(function_value(AMORE_TERM_SIN, x));
    case AMORE_TERM_EXP:
      return value;
    case AMORE_TERM_SQRT:
      return hn::IfThenZeroElse(hn::Le(x, hn::Zero(df)), hn::Div(hn::Set(df, 0.5F), value));
    default:
      return hn::IfThenZeroElse(hn::Eq(x, hn::Zero(df)), hn::CopySign(hn::Set(df, 1), x));
  }
}

HWY_NOINLINE inline void expand(const amore_library library, const Column* point, Column* features) {
  for (int p = 0; p < library.terms; ++p) {
    const amore_term term = library.term[p];
    if (term.kind == AMORE_TERM_PRODUCT) {
      features[p] = features[term.parent] * point[term.variable];
    } else if (term.kind == AMORE_TERM_VARIABLE) {
      features[p] = point[term.variable] * 1;  // A plain copy would go 16 bytes at a time.
    } else if (term.kind == AMORE_TERM_ONE) {
      features[p] = 1;
    } else {
      features[p] =
          each([&](Floats x) HWY_ATTR { return function_value(term.kind, x); }, point[term.variable] * term.scale);
    }
  }
}

/// Uses `grad_features` as scratch.
HWY_INLINE void expand_backward(const amore_library library, const Column* point, const Column* features,
                                Column* grad_features, Column* grad_point) {
  for (int v = 0; v < library.variables; ++v) grad_point[v] = 0;
  for (int p = library.terms - 1; p >= 0; --p) {
    const amore_term term = library.term[p];
    if (term.kind == AMORE_TERM_ONE) continue;
    Column& grad = grad_point[term.variable];
    if (term.kind == AMORE_TERM_PRODUCT) {
      grad = mul_add(grad_features[p], features[term.parent], grad);
      grad_features[term.parent] = mul_add(grad_features[p], point[term.variable], grad_features[term.parent]);
    } else if (term.kind == AMORE_TERM_VARIABLE) {
      grad = grad_features[p] + grad;
    } else {
      const Column slope = each([&](Floats x, Floats value) HWY_ATTR { return function_slope(term.kind, x, value); },
                                point[term.variable] * term.scale, features[p]);
      grad = mul_add(grad_features[p], slope * term.scale, grad);
    }
  }
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
