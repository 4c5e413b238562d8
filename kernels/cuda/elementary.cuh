// The functions of a program's nodes in double precision, with no table, call or local memory, which CUDA's own sin(),
// cos(), tan() and pow() need.
#pragma once

#include <cmath>

#include "amore/kernels.h"

namespace amore::kernels::gpu {

struct SineAndCosine {
  double sine, cosine;
};

/// Cody and Waite's reduction to within pi / 4, then Taylor's series, whose next terms are below 1e-17 there. From 2^50
/// on, where neighbouring angles are a quarter of a radian apart, the result is NaN.
__device__ __forceinline__ SineAndCosine sine_and_cosine(double angle) {
  constexpr double kHalfPi = 1.5707963267948966, kRestOfHalfPi = 6.123233995736766e-17;
  const double quarters = fabs(angle) < 0x1p50 ? rint(angle * M_2_PI) : NAN;
  const double x = fma(-quarters, kRestOfHalfPi, fma(-quarters, kHalfPi, angle));
  double sine = 1, cosine = 1;
#pragma unroll
  for (int n = 16; n > 0; n -= 2) {
    sine = 1 - x * x * (1.0 / (n * (n + 1))) * sine;
    cosine = 1 - x * x * (1.0 / (n * (n - 1))) * cosine;
  }
  sine *= x;
  const auto quadrant = static_cast<long long>(quarters);
  const SineAndCosine turned = (quadrant & 1) != 0 ? SineAndCosine{cosine, -sine} : SineAndCosine{sine, cosine};
  return (quadrant & 2) != 0 ? SineAndCosine{-turned.sine, -turned.cosine} : turned;
}

/// Its relative error is about |exponent log base| roundings.
__device__ __forceinline__ double power(double base, double exponent) {
  const double size = exponent == 0 || fabs(base) == 1 ? 1 : exp(exponent * log(fabs(base)));
  const double odd = fabs(exponent - 2 * rint(exponent / 2));
  return !(base < 0) || odd == 0 ? size : odd == 1 ? -size : NAN;
}

/// For POWER to LOG.
__device__ __forceinline__ double elementary(int operation, double a, double b) {
  if (operation == AMORE_OP_POWER) return power(a, b);
  if (operation == AMORE_OP_ATAN) return atan(a);
  if (operation == AMORE_OP_TANH) return tanh(a);
  if (operation == AMORE_OP_EXP) return exp(a);
  if (operation == AMORE_OP_LOG) return log(a);
  const auto [sine, cosine] = sine_and_cosine(a);
  return operation == AMORE_OP_SIN ? sine : operation == AMORE_OP_COS ? cosine : sine / cosine;
}

}  // namespace amore::kernels::gpu
