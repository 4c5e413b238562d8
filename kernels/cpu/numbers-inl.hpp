// The two kinds of non-negative number that the recursions run on, a vector of them at a time. Both have the same
// operations, so that each recursion is written once.
//
// Narrow is a plain float, and fast. Wide is a double mantissa with a double exponent: it never underflows, and takes
// at least four times as long.
//
// Whatever holds a vector declares its constructors. An implicit one would be compiled for the baseline instruction
// set, which on NEON cannot inline the vector's own.
#if defined(AMORE_KERNELS_CPU_NUMBERS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_NUMBERS_INL
#undef AMORE_KERNELS_CPU_NUMBERS_INL
#else
#define AMORE_KERNELS_CPU_NUMBERS_INL
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <class D>
HWY_INLINE hn::TFromD<D> lane_of(D d, hn::Vec<D> vector, int lane) {
  HWY_ALIGN hn::TFromD<D> lanes[hn::MaxLanes(D())];
  hn::Store(vector, d, lanes);
  return lanes[lane];
}

/// exp(r) for |r| <= log(2) / 2, by the polynomial with the least relative error (1e-7) that is exact at 0.
template <class D>
HWY_INLINE hn::Vec<D> exp_near_zero(D d, hn::Vec<D> r) {
  auto sum = hn::MulAdd(hn::Set(d, 0.00829022941F), r, hn::Set(d, 0.041898391F));
  sum = hn::MulAdd(sum, r, hn::Set(d, 0.166676401F));
  sum = hn::MulAdd(sum, r, hn::Set(d, 0.499991461F));
  sum = hn::MulAdd(sum, r, hn::Set(d, 0.999999705F));
  return hn::MulAdd(sum, r, hn::Set(d, 1.0F));
}

/// Underflow must not lose a path that later turns out to be the likely one. So the forward pass rounds up: every
/// state gains `floor()` at every step, and exp() has a floor too. That makes it an upper bound, and the backward pass,
/// which rounds down, a lower one. The gap between them is the floor times the sum of the derivatives with respect to
/// the places where it was added. That sum is called the exposure, and the backward pass finds it on its way: below
/// kMostExposure the results are right to within kNegligible, and above it they are not used.
struct Narrow {
  using Lane = float;
  using Tag = hn::ScalableTag<float>;
  using Real = hn::Vec<Tag>;
  using Constant = float;
  static constexpr Tag d{};
  static constexpr int kLanes = hn::MaxLanes(Tag());
  static constexpr bool kExact = false;

  static constexpr float kMostExposure = 0x1p60F;
  static constexpr float kNegligible = 0x1p-44F;
  static constexpr float kLeastLog = -77.7F;     ///< exp() rounds anything less up to this
  static constexpr float kLeastExp = 0x1p-112F;  ///< a little more than it then gives
  static constexpr float kMostLog = 80;          ///< exp() must not be given more

  Narrow() = default;
  HWY_INLINE Narrow(Real vector) : value(vector) {}

  static Constant constant(double value) { return static_cast<float>(value); }
  static HWY_INLINE Narrow all(Constant value) { return {hn::Set(d, value)}; }
  static HWY_INLINE Narrow of(Real value) { return {value}; }
  static HWY_INLINE Narrow zero() { return all(0); }
  static HWY_INLINE Narrow one() { return all(1); }
  static HWY_INLINE Narrow floor() { return all(0x1p-120F); }

  /// Keeps NaN, so that it reaches the exposure.
  static HWY_INLINE Narrow exp(Real x) {
    x = hn::IfThenElse(hn::Lt(x, hn::Set(d, kLeastLog)), hn::Set(d, kLeastLog), x);
    // Adding this rounds to a whole number, and leaves that number plus the exponent's bias in the lowest bits.
    const Real rounder = hn::Set(d, 0x1.8p23F + 127);
    const Real rounded = hn::MulAdd(x, hn::Set(d, std::numbers::log2e_v<float>), rounder);
    const Real rest = hn::NegMulAdd(hn::Sub(rounded, rounder), hn::Set(d, std::numbers::ln2_v<float>), x);
    const Real power = hn::BitCast(d, hn::ShiftLeft<23>(hn::BitCast(hn::RebindToSigned<Tag>(), rounded)));
    return {hn::Mul(exp_near_zero(d, rest), power)};
  }

  /// A seam holds these numbers as they are.
  static HWY_INLINE Narrow from_seam(Real value) { return {value}; }
  double seam(int lane) const { return lane_of(d, value, lane); }
  double log(int lane) const { return std::log(seam(lane)); }

  Real value;
};

HWY_INLINE Narrow operator*(Narrow a, Narrow b) { return {hn::Mul(a.value, b.value)}; }
HWY_INLINE Narrow operator+(Narrow a, Narrow b) { return {hn::Add(a.value, b.value)}; }
HWY_INLINE Narrow mul_add(Narrow a, Narrow b, Narrow c) { return {hn::MulAdd(a.value, b.value, c.value)}; }
HWY_INLINE Narrow floored_product(Narrow a, Narrow b) { return mul_add(a, b, Narrow::floor()); }
HWY_INLINE Narrow reciprocal(Narrow a) { return {hn::Div(Narrow::one().value, a.value)}; }
HWY_INLINE Narrow settled(Narrow a) { return a; }
HWY_INLINE Narrow::Real real(Narrow a) { return a.value; }
/// sum + real(a * b), for a sum that is only ever an output.
HWY_INLINE Narrow::Real add_real(Narrow a, Narrow b, Narrow::Real sum) { return hn::MulAdd(a.value, b.value, sum); }
HWY_INLINE Narrow select(hn::Mask<Narrow::Tag> mask, Narrow yes, Narrow no) {
  return {hn::IfThenElse(mask, yes.value, no.value)};
}

/// For output. What the floors alone can account for is zero, so that forbidden states come out exactly so.
HWY_INLINE Narrow::Real without_floor(Narrow a) {
  return hn::IfThenZeroElse(hn::Lt(a.value, hn::Set(Narrow::d, Narrow::kNegligible)), a.value);
}

/// The power of two 2^-n that takes `a` into [1, 2); n is added to `exponents`. Scaling by it rounds nothing.
HWY_INLINE Narrow normaliser(Narrow a, Narrow::Real& exponents) {
  const hn::RebindToSigned<Narrow::Tag> di;
  const auto field = hn::And(hn::BitCast(di, a.value), hn::Set(di, 0x7F800000));
  exponents = hn::Add(exponents, hn::ConvertTo(Narrow::d, hn::Sub(hn::ShiftRight<23>(field), hn::Set(di, 127))));
  return {hn::BitCast(Narrow::d, hn::Sub(hn::Set(di, 0x7F000000), field))};
}

/// mantissa * 2^exponent. Arithmetic lets the mantissa drift, and settled() takes it back into [1, 2): a recursion
/// calls that wherever a number is carried from step to step.
struct Wide {
  using Lane = double;
  using Tag = hn::ScalableTag<double>;
  using Real = hn::Vec<Tag>;
  struct Constant {
    double mantissa;
    double exponent;
  };
  static constexpr Tag d{};
  static constexpr int kLanes = hn::MaxLanes(Tag());
  static constexpr bool kExact = true;

  /// Finite, so that the difference of two zeros' exponents is not NaN, and far below that of any other number.
  static constexpr double kExponentOfZero = -1e200;
  /// Added to a whole number, leaves it, biased like an exponent, in the lowest bits.
  static constexpr double kRounder = 0x1p52 + 1023;

  Wide() = default;
  HWY_INLINE Wide(Real digits, Real power) : mantissa(digits), exponent(power) {}

  static Constant constant(double value) {
    int exponent = 0;
    const double mantissa = std::frexp(value, &exponent);
    return {mantissa, value == 0 ? kExponentOfZero : exponent};
  }
  static HWY_INLINE Wide all(Constant value) { return {hn::Set(d, value.mantissa), hn::Set(d, value.exponent)}; }
  static HWY_INLINE Wide zero() { return all({0, kExponentOfZero}); }
  static HWY_INLINE Wide one() { return all({1, 0}); }
  static HWY_INLINE Wide floor() { return zero(); }

  static HWY_INLINE Wide of(Real value) {
    const hn::RebindToUnsigned<Tag> du;
    const auto bits = hn::BitCast(du, value);
    const Real biased = hn::Or(hn::BitCast(d, hn::ShiftRight<52>(bits)), hn::Set(d, 0x1p52));
    const Real mantissa = hn::Or(hn::BitCast(d, hn::And(bits, hn::Set(du, (1ULL << 52) - 1))), hn::Set(d, 1.0));
    return unless(hn::Eq(value, hn::Zero(d)), mantissa, hn::Sub(biased, hn::Set(d, kRounder)));
  }

  static HWY_INLINE Wide exp(Real x) {
    constexpr double kRestOfLn2 = 2.3190468138462996e-17;
    const Real whole = hn::Round(hn::Mul(x, hn::Set(d, std::numbers::log2e)));
    Real rest = hn::NegMulAdd(whole, hn::Set(d, std::numbers::ln2), x);
    rest = hn::NegMulAdd(whole, hn::Set(d, kRestOfLn2), rest);
    rest = hn::Min(hn::Max(rest, hn::Set(d, -0.5)), hn::Set(d, 0.5));  // Beyond 2^53 it is only rounding error.
    return unless(hn::Lt(x, hn::Set(d, kExponentOfZero)), exp_near_zero(d, rest), whole);
  }

  /// A seam holds the logarithms of these numbers.
  static HWY_INLINE Wide from_seam(Real value) { return exp(value); }
  double seam(int lane) const { return log(lane); }
  double log(int lane) const {
    return std::log(lane_of(d, mantissa, lane)) + std::numbers::ln2 * lane_of(d, exponent, lane);
  }

  static HWY_INLINE Wide unless(hn::Mask<Tag> is_zero, Real mantissa, Real exponent) {
    return {hn::IfThenZeroElse(is_zero, mantissa), hn::IfThenElse(is_zero, hn::Set(d, kExponentOfZero), exponent)};
  }

  /// x 2^n for a whole n <= 1023, and 0 from about n = -1023 down.
  static HWY_INLINE Real scaled(Real x, Real n) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
    return Real{_mm512_maskz_scalef_pd(0xFF, x.raw, n.raw)};
#else
    const Real biased = hn::Add(hn::Max(n, hn::Set(d, -1023.0)), hn::Set(d, kRounder));
    return hn::Mul(x, hn::BitCast(d, hn::ShiftLeft<52>(hn::BitCast(hn::RebindToUnsigned<Tag>(), biased))));
#endif
  }

  Real mantissa;
  Real exponent;
};

HWY_INLINE Wide operator*(Wide a, Wide b) { return {hn::Mul(a.mantissa, b.mantissa), hn::Add(a.exponent, b.exponent)}; }

HWY_INLINE Wide operator+(Wide a, Wide b) {
  const Wide::Real exponent = hn::Max(a.exponent, b.exponent);
  return {hn::Add(Wide::scaled(a.mantissa, hn::Sub(a.exponent, exponent)),
                  Wide::scaled(b.mantissa, hn::Sub(b.exponent, exponent))),
          exponent};
}

HWY_INLINE Wide mul_add(Wide a, Wide b, Wide c) { return a * b + c; }
HWY_INLINE Wide floored_product(Wide a, Wide b) { return a * b; }

/// That of zero is zero, which makes every output of an impossible sequence zero.
HWY_INLINE Wide reciprocal(Wide a) {
  return Wide::unless(hn::Eq(a.mantissa, hn::Zero(Wide::d)), hn::Div(Wide::one().mantissa, a.mantissa),
                      hn::Neg(a.exponent));
}

HWY_INLINE Wide settled(Wide a) {
  const Wide mantissa = Wide::of(a.mantissa);
  return Wide::unless(hn::Eq(a.mantissa, hn::Zero(Wide::d)), mantissa.mantissa, hn::Add(mantissa.exponent, a.exponent));
}

/// Cut off near 2^900, so that sums of such values stay finite.
HWY_INLINE Wide::Real real(Wide a) { return Wide::scaled(a.mantissa, hn::Min(a.exponent, hn::Set(Wide::d, 900.0))); }
HWY_INLINE Wide::Real add_real(Wide a, Wide b, Wide::Real sum) { return hn::Add(real(a * b), sum); }
HWY_INLINE Wide::Real without_floor(Wide a) { return real(a); }

HWY_INLINE Wide select(hn::Mask<Wide::Tag> mask, Wide yes, Wide no) {
  return {hn::IfThenElse(mask, yes.mantissa, no.mantissa), hn::IfThenElse(mask, yes.exponent, no.exponent)};
}

HWY_INLINE Wide normaliser(Wide a, Wide::Real& exponents) {
  const Wide::Real exponent = hn::IfThenZeroElse(hn::Eq(a.mantissa, hn::Zero(Wide::d)), settled(a).exponent);
  exponents = hn::Add(exponents, exponent);
  return {Wide::one().mantissa, hn::Neg(exponent)};
}

/// A long sum of products. Each is first shown to survey(), so that Wide can then add them all at one exponent.
template <class Number>
class Products {
 public:
  HWY_INLINE Products() : sum_(Number::zero()) {}
  HWY_INLINE void survey(Number a, Number b) {
    if constexpr (Number::kExact) sum_.exponent = hn::Max(sum_.exponent, hn::Add(a.exponent, b.exponent));
  }
  HWY_INLINE void add(Number a, Number b) {
    if constexpr (Number::kExact) {
      const auto below = hn::Sub(hn::Add(a.exponent, b.exponent), sum_.exponent);
      sum_.mantissa = hn::MulAdd(Wide::scaled(a.mantissa, below), b.mantissa, sum_.mantissa);
    } else {
      sum_ = mul_add(a, b, sum_);
    }
  }
  HWY_INLINE Number sum() const { return sum_; }

 private:
  Number sum_;
};

/// The sum described at Narrow. For Wide it costs nothing.
template <class Number>
class Exposure {
 public:
  HWY_INLINE Exposure() : sum_(Number::zero()) {}
  HWY_INLINE void add(Number derivative) {
    if constexpr (!Number::kExact) sum_ = sum_ + derivative;
  }
  HWY_INLINE void add(const Exposure& other) { add(other.sum_); }
  bool is_small(int lane) const { return Number::kExact || sum_.seam(lane) < Narrow::kMostExposure; }
  HWY_INLINE bool is_small_anywhere() const {
    return Number::kExact || !hn::AllFalse(Number::d, hn::Lt(real(sum_), hn::Set(Number::d, Narrow::kMostExposure)));
  }

 private:
  Number sum_;
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
