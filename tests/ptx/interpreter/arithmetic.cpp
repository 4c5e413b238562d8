#include "tests/ptx/interpreter/arithmetic.hpp"

#include <algorithm>
#include <bit>
#include <cfenv>
#include <cmath>
#include <limits>
#include <type_traits>
#include <unordered_map>

namespace amore::ptx {
namespace {

using s32 = std::int32_t;
using s64 = std::int64_t;
using u16 = std::uint16_t;
using u32 = std::uint32_t;
using u64 = std::uint64_t;

template <class T>
T from_bits(u64 bits) {
  if constexpr (std::is_same_v<T, float>) return std::bit_cast<float>(static_cast<u32>(bits));
  if constexpr (std::is_same_v<T, double>) return std::bit_cast<double>(bits);
  if constexpr (std::is_same_v<T, bool>) return (bits & 1) != 0;
  return static_cast<T>(bits);
}

template <class T>
u64 to_bits(T value) {
  if constexpr (std::is_same_v<T, float>) return std::bit_cast<u32>(value);
  if constexpr (std::is_same_v<T, double>) return std::bit_cast<u64>(value);
  return static_cast<u64>(value);
}

/// Lifts a lambda of one lane's values to an Operation. Its parameter types say how to read the registers.
template <class Lambda, class Result, class... Types>
Operation lift(Result (Lambda::*)(Types...) const) {
  return [](Register& result, const Operands& operands, Lanes active) {
    const auto compute = [&]<std::size_t... i>(int lane, std::index_sequence<i...>) {
      result[lane] = to_bits(Lambda{}(from_bits<Types>((*operands[i])[lane])...));
    };
    constexpr std::index_sequence_for<Types...> kEach;
    if (active != ~Lanes{0}) return for_each_lane(active, [&](int lane) { compute(lane, kEach); });
    for (int lane = 0; lane < kWarpSize; ++lane) compute(lane, kEach);  // The compiler vectorises this one.
  };
}

/// Conversions to an integer saturate, and take NaN to zero.
template <class Integer, class Real>
Integer saturate(Real x) {
  using Limits = std::numeric_limits<Integer>;
  if (std::isnan(x)) return 0;
  if (x <= static_cast<Real>(Limits::min())) return Limits::min();
  return x >= static_cast<Real>(Limits::max()) ? Limits::max() : static_cast<Integer>(x);
}

template <class T>
T flush_subnormal(T x) {
  return std::fpclassify(x) == FP_SUBNORMAL ? std::copysign(T{0}, x) : x;
}

float fma_rounding(int direction, float a, float b, float c) {
  // The volatile accesses pin the operation between the two changes of mode.
  const volatile float first = a;
  std::fesetround(direction);
  const volatile float result = std::fma(first, b, c);
  std::fesetround(FE_TONEAREST);
  return result;
}

class Table {
 public:
  Table() {
    define_bits<u16>(".b16");
    define_bits<u32>(".b32");
    define_bits<u64>(".b64");
    define_integer<std::int16_t, s32>(".s16");
    define_integer<u16, u32>(".u16");
    define_integer<s32, s64>(".s32");
    define_integer<u32, u64>(".u32");
    define_integer<s64, __int128_t>(".s64");
    define_integer<u64, __uint128_t>(".u64");
    define_real<float>(".f32");
    define_real<double>(".f64");
    define_predicates();
    define_conversions();
    define_special_functions();
  }

  Operation find(const std::string& mnemonic) const {
    const auto found = operations_.find(mnemonic);
    return found == operations_.end() ? nullptr : found->second;
  }

 private:
  template <class Lambda>
  void define(const std::string& mnemonic, Lambda) {
    operations_[mnemonic] = lift(&Lambda::operator());
  }

  template <class T>
  void define_moves(const std::string& type) {
    define("mov" + type, [](T a) { return a; });
    define("selp" + type, [](T a, T b, bool first) { return first ? a : b; });
    define("setp.eq" + type, [](T a, T b) { return a == b; });
    define("setp.ne" + type, [](T a, T b) { return a < b || a > b; });
  }

  template <class T>
  void define_order(const std::string& type) {
    define_moves<T>(type);
    define("setp.lt" + type, [](T a, T b) { return a < b; });
    define("setp.le" + type, [](T a, T b) { return a <= b; });
    define("setp.gt" + type, [](T a, T b) { return a > b; });
    define("setp.ge" + type, [](T a, T b) { return a >= b; });
  }

  template <class T>
  void define_bits(const std::string& type) {
    define_moves<T>(type);
    define("and" + type, [](T a, T b) -> T { return a & b; });
    define("or" + type, [](T a, T b) -> T { return a | b; });
    define("xor" + type, [](T a, T b) -> T { return a ^ b; });
    define("not" + type, [](T a) -> T { return ~a; });
    define("shl" + type, [](T a, u32 places) -> T { return places < 8 * sizeof(T) ? a << places : 0; });
  }

  /// Sums and low products are formed unsigned, where they wrap as on the device.
  template <class T, class Wide>
  void define_integer(const std::string& type) {
    constexpr u32 kBits = 8 * sizeof(T);
    define_order<T>(type);
    define("add" + type, [](u64 a, u64 b) -> T { return a + b; });
    define("sub" + type, [](u64 a, u64 b) -> T { return a - b; });
    define("neg" + type, [](u64 a) -> T { return -a; });
    define("mul.lo" + type, [](u64 a, u64 b) -> T { return a * b; });
    define("mad.lo" + type, [](u64 a, u64 b, u64 c) -> T { return a * b + c; });
    define("mul.hi" + type, [](T a, T b) -> T { return Wide{a} * b >> kBits; });
    define("mul.wide" + type, [](T a, T b) -> u64 { return Wide{a} * b; });
    define("div" + type, [](T a, T b) -> T { return b == 0 ? -1 : Wide{a} / b; });
    define("rem" + type, [](T a, T b) -> T { return b == 0 ? -1 : Wide{a} % b; });
    define("min" + type, [](T a, T b) { return std::min(a, b); });
    define("max" + type, [](T a, T b) { return std::max(a, b); });
    define("shr" + type, [](T a, u32 places) -> T { return Wide{a} >> std::min(places, u32{kBits}); });
  }

  template <class T>
  void define_real(const std::string& type) {
    define_order<T>(type);
    define("setp.equ" + type, [](T a, T b) { return !(a < b || a > b); });
    define("setp.neu" + type, [](T a, T b) { return a != b; });
    define("setp.ltu" + type, [](T a, T b) { return !(a >= b); });
    define("setp.leu" + type, [](T a, T b) { return !(a > b); });
    define("setp.gtu" + type, [](T a, T b) { return !(a <= b); });
    define("setp.geu" + type, [](T a, T b) { return !(a < b); });
    define("setp.nan" + type, [](T a, T b) { return std::isunordered(a, b); });
    define("setp.num" + type, [](T a, T b) { return !std::isunordered(a, b); });
    for (const std::string& rounded : {type, ".rn" + type}) {
      define("add" + rounded, [](T a, T b) { return a + b; });
      define("sub" + rounded, [](T a, T b) { return a - b; });
      define("mul" + rounded, [](T a, T b) { return a * b; });
    }
    define("fma.rn" + type, [](T a, T b, T c) { return std::fma(a, b, c); });
    define("div.rn" + type, [](T a, T b) { return a / b; });
    define("rcp.rn" + type, [](T a) { return 1 / a; });
    define("sqrt.rn" + type, [](T a) { return std::sqrt(a); });
    define("neg" + type, [](T a) { return -a; });
    define("abs" + type, [](T a) { return std::abs(a); });
    define("min" + type, [](T a, T b) { return std::fmin(a, b); });
    define("max" + type, [](T a, T b) { return std::fmax(a, b); });
    define("copysign" + type, [](T sign, T size) { return std::copysign(size, sign); });
    define("cvt.rni" + type + type, [](T a) { return std::nearbyint(a); });
    define("cvt.rzi" + type + type, [](T a) { return std::trunc(a); });
    define("cvt.rzi.s32" + type, [](T a) { return saturate<s32>(a); });
    define("cvt.rzi.s64" + type, [](T a) { return saturate<s64>(a); });
    define("cvt.rni.s32" + type, [](T a) { return saturate<s32>(std::nearbyint(a)); });
    define("cvt.rn" + type + ".s32", [](s32 a) { return static_cast<T>(a); });
    define("cvt.rn" + type + ".u32", [](u32 a) { return static_cast<T>(a); });
    define("cvt.rn" + type + ".s64", [](s64 a) { return static_cast<T>(a); });
  }

  void define_predicates() {
    define("mov.pred", [](bool a) { return a; });
    define("not.pred", [](bool a) { return !a; });
    define("and.pred", [](bool a, bool b) { return a && b; });
    define("or.pred", [](bool a, bool b) { return a || b; });
    define("xor.pred", [](bool a, bool b) { return a != b; });
  }

  void define_conversions() {
    define("cvt.s64.s32", [](s32 a) -> s64 { return a; });
    define("cvt.u64.u32", [](u32 a) -> u64 { return a; });
    define("cvt.u32.u16", [](u16 a) -> u32 { return a; });
    define("cvt.u32.u64", [](u64 a) -> u32 { return a; });
    define("cvt.f64.f32", [](float a) -> double { return a; });
    define("cvt.rn.f32.f64", [](double a) -> float { return a; });
    define("cvt.sat.f32.f32", [](float a) { return a > 0 ? std::min(a, 1.0F) : 0.0F; });
    define("cvt.rn.f32.u64", [](u64 a) -> float { return a; });
    define("bfi.b64", [](u64 field, u64 base, std::uint8_t start, std::uint8_t length) {
      const u64 mask = length < 64 ? (u64{1} << length) - 1 : ~u64{0};
      return start < 64 ? (base & ~(mask << start)) | (field & mask) << start : base;
    });
    // `mov.b64 whole, {low, high}`.
    define("pack.b64", [](u32 low, u32 high) { return u64{high} << 32 | low; });
    // Global and shared addresses do not overlap here, so each is its own generic address.
    for (const char* mnemonic : {"cvta.to.global.u64", "cvta.global.u64", "cvta.shared.u64"}) {
      define(mnemonic, [](u64 address) { return address; });
    }
  }

  /// The host's functions stand in for the approximations, which may differ from them in the last two bits.
  void define_special_functions() {
    define("ex2.approx.f32", [](float a) { return std::exp2(a); });
    define("ex2.approx.ftz.f32", [](float a) { return flush_subnormal(std::exp2(a)); });
    // This one reads and writes only the upper word, so the steps that refine it are tested too.
    define("rcp.approx.ftz.f64", [](u64 a) -> u64 {
      constexpr u64 kUpperWord = ~u64{0} << 32;
      return to_bits(flush_subnormal(1 / flush_subnormal(from_bits<double>(a & kUpperWord)))) & kUpperWord;
    });
    define("cos.approx.f32", [](float a) { return std::cos(a); });
    define("add.rz.f32", [](float a, float b) { return fma_rounding(FE_TOWARDZERO, a, 1, b); });
    define("fma.rm.f32", [](float a, float b, float c) { return fma_rounding(FE_DOWNWARD, a, b, c); });
  }

  std::unordered_map<std::string, Operation> operations_;
};

const Table kTable;

}  // namespace

Operation find_operation(const std::string& mnemonic) { return kTable.find(mnemonic); }

}  // namespace amore::ptx
