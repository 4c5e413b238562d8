// A probability that does not underflow.
//
// Modes' log-likelihoods can differ by 1e10 in one step, and a duration limit can later leave the worse path as the
// only one. Rescaled floats would have lost it. Logarithms would need double precision, which most GPUs run at 1/32 or
// 1/64 of their speed. So each state keeps its own integer exponent: its arithmetic is float and integer alone, and
// the recursion needs no rescaling, which saves a block-wide reduction in every step.
#pragma once

#include <cmath>
#include <cstdint>

namespace amore::kernels::gpu {

/// Smaller weights become zero. This is e^-4e17, and leaves room for a product of seven zeros in 64 bits.
inline constexpr std::int64_t kLeastExponent = -(std::int64_t{1} << 59);

/// mantissa * 2^exponent. Products and sums are not normalised: do that once, before a weight is stored. A NaN mantissa
/// survives every operation. Packed to three words, an odd stride, at which a warp meets no bank conflict.
#pragma pack(push, 4)
struct Weight {
  float mantissa;
  std::int64_t exponent;

  /// Zero's exponent is so low that it never decides the alignment of a sum.
  __device__ static Weight zero() { return {0, 2 * kLeastExponent}; }
  __device__ static Weight one() { return {1, 0}; }
};
#pragma pack(pop)

/// 2^n for n up to 127, and 0 where that is not a normal float.
__device__ inline float power_of_two(std::int64_t n) {
  return n < -126 ? 0 : __int_as_float((static_cast<int>(n) + 127) << 23);
}

/// Brings a mantissa that is not negative into [1, 2), or near it if it was subnormal.
__device__ inline Weight normalised(Weight w) {
  const int shift = (__float_as_int(w.mantissa) >> 23 & 0xff) - 127;
  const bool vanishes = w.mantissa == 0 || w.exponent < kLeastExponent;
  return {w.mantissa * (vanishes ? 0 : __int_as_float((127 - shift) << 23)),
          vanishes ? Weight::zero().exponent : w.exponent + shift};
}

__device__ inline Weight operator*(Weight a, Weight b) { return {a.mantissa * b.mantissa, a.exponent + b.exponent}; }

/// Normalised, because the probability may be zero or tiny.
__device__ inline Weight operator*(Weight w, float probability) {
  return normalised({w.mantissa * probability, w.exponent});
}

/// The mantissa that `w` has when written with a greater exponent.
__device__ inline float aligned(Weight w, std::int64_t exponent) {
  return w.mantissa * power_of_two(w.exponent - exponent);
}

__device__ inline std::int64_t common_exponent(Weight a, Weight b) {
  return a.exponent > b.exponent ? a.exponent : b.exponent;
}

__device__ inline Weight operator+(Weight a, Weight b) {
  const std::int64_t exponent = common_exponent(a, b);
  return {aligned(a, exponent) + aligned(b, exponent), exponent};
}

__device__ inline Weight operator-(Weight a, Weight b) { return a + Weight{-b.mantissa, b.exponent}; }

__device__ inline Weight reciprocal(Weight w) { return {1 / w.mantissa, -w.exponent}; }

/// For a probability.
__device__ inline float to_float(Weight w) { return aligned(w, 0); }

/// w * factor, for a derivative, which has no bound. It saturates near 2^865, where sums of many are still finite.
__device__ inline double to_double(Weight w, float factor) {
  const int exponent = w.exponent < -1023 ? -1023 : w.exponent > 865 ? 865 : static_cast<int>(w.exponent);
  return w.mantissa * factor * __hiloint2double((exponent + 1023) << 20, 0);
}

/// e^x. Only the split into whole and fractional powers of two needs double precision. Infinity gives NaN.
__device__ inline Weight exp_weight(double x) {
  const double power = x * M_LOG2E;
  if (power < kLeastExponent) return Weight::zero();
  if (!(power < -kLeastExponent)) return {NAN, 0};
  const double whole = rint(power);
  return {exp2f(static_cast<float>(power - whole)), static_cast<std::int64_t>(whole)};
}

__device__ inline double log_of(Weight w) { return logf(w.mantissa) + static_cast<double>(w.exponent) * M_LN2; }

}  // namespace amore::kernels::gpu
