// One term of the library at one point.
#pragma once

#include <cmath>

#include "amore/kernels.h"

namespace amore::kernels::gpu {

/// A value and its derivative. Where the derivative is not used, the compiler drops its arithmetic.
struct Dual {
  float value;
  float slope;
};

/// The angle is reduced in double precision. That is as exact as a float angle deserves, and spares the table and the
/// local memory that sinf() needs for huge ones.
__device__ inline Dual sine(double angle, double half_turns_ahead) {
  const double half_turns = angle * M_1_PI + half_turns_ahead;
  Dual result;
  sincospif(static_cast<float>(half_turns - 2 * rint(half_turns / 2)), &result.value, &result.slope);
  return result;
}

/// What a term does to its own variable.
__device__ inline Dual factor(const amore_term& term, float x) {
  if (term.kind == AMORE_TERM_VARIABLE || term.kind == AMORE_TERM_PRODUCT) return {x, 1};
  const float u = term.scale * x;
  Dual f{NAN, NAN};
  if (term.kind == AMORE_TERM_SIN || term.kind == AMORE_TERM_COS) {
    f = sine(double{term.scale} * x, term.kind == AMORE_TERM_COS ? 0.5 : 0);
  } else if (term.kind == AMORE_TERM_EXP) {
    f = {expf(u), expf(u)};
  } else if (term.kind == AMORE_TERM_SQRT) {
    f = u <= 0 ? Dual{0, 0} : Dual{sqrtf(u), 0.5F / sqrtf(u)};
  } else if (term.kind == AMORE_TERM_ABS) {
    f = {fabsf(u), static_cast<float>((u > 0) - (u < 0))};
  }
  return {f.value, f.slope * term.scale};
}

/// Theta_p(point) and its derivative by one variable. A product is multiplied out along its parents, a few operations,
/// so that no term waits for another and any thread can take any of them.
///
/// Nothing on the host has seen the terms. A malformed one gives NaN, and neither a stray read nor an endless loop.
__device__ inline Dual evaluate(const amore_library& library, int p, const float* point, int variable = -1) {
  Dual product{1, 0};
  for (;;) {
    const amore_term term = library.term[p];
    if (term.kind == AMORE_TERM_ONE) return product;
    if (term.variable < 0 || term.variable >= library.variables) return {NAN, NAN};
    const Dual f = factor(term, point[term.variable]);
    // The conditions keep another variable's overflow out of this one's derivative.
    product = {product.value * f.value, (product.slope != 0 ? product.slope * f.value : 0) +
                                            (term.variable == variable ? product.value * f.slope : 0)};
    if (term.kind != AMORE_TERM_PRODUCT) return product;
    if (term.parent < 0 || term.parent >= p) return {NAN, NAN};
    p = term.parent;
  }
}

}  // namespace amore::kernels::gpu
