// A tile of consecutive rows, one row in each lane. Its columns are several vectors long: the loops over terms and
// equations then cost little beside their arithmetic, and no instruction waits for the one before.
#if defined(AMORE_KERNELS_CPU_TILE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_TILE_INL
#undef AMORE_KERNELS_CPU_TILE_INL
#else
#define AMORE_KERNELS_CPU_TILE_INL
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <bit>

#include "kernels/cpu/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {

using FloatTag = hn::ScalableTag<float>;
using Floats = hn::Vec<FloatTag>;
inline constexpr FloatTag df;
inline constexpr int kVectorRows = hn::MaxLanes(df);
inline constexpr int kParts = kVectorRows >= 16 ? 4 : 2;
inline constexpr int kTileRows = kParts * kVectorRows;

struct Column {
  Column() = default;
  HWY_INLINE Column(float value) {
    for (Floats& vector : part) vector = hn::Set(df, value);
  }

  Floats part[kParts];
};

/// A function of vectors, applied to columns.
template <class Function, class... Columns>
HWY_INLINE Column each(const Function& function, const Columns&... columns) {
  Column result;
#pragma GCC unroll 4
  for (int i = 0; i < kParts; ++i) result.part[i] = function(columns.part[i]...);
  return result;
}

// clang-format off
HWY_INLINE Column operator+(const Column& a, const Column& b) { return each([](Floats x, Floats y) AMORE_INLINE_LAMBDA { return hn::Add(x, y); }, a, b); }
HWY_INLINE Column operator-(const Column& a, const Column& b) { return each([](Floats x, Floats y) AMORE_INLINE_LAMBDA { return hn::Sub(x, y); }, a, b); }
HWY_INLINE Column operator*(const Column& a, const Column& b) { return each([](Floats x, Floats y) AMORE_INLINE_LAMBDA { return hn::Mul(x, y); }, a, b); }
HWY_INLINE Column operator/(const Column& a, const Column& b) { return each([](Floats x, Floats y) AMORE_INLINE_LAMBDA { return hn::Div(x, y); }, a, b); }
// clang-format on

HWY_INLINE Column mul_add(const Column& a, const Column& b, const Column& c) {
  return each([](Floats x, Floats y, Floats z) AMORE_INLINE_LAMBDA { return hn::MulAdd(x, y, z); }, a, b, c);
}

HWY_INLINE Column if_positive(const Column& test, const Column& yes, const Column& no) {
  return each([](Floats x, Floats y, Floats z)
                  AMORE_INLINE_LAMBDA { return hn::IfThenElse(hn::Gt(x, hn::Zero(df)), y, z); },
              test, yes, no);
}

/// Adds the rows' products to the lanes of `sum`.
HWY_INLINE void add_products(const Column& a, const Column& b, Floats& sum) {
  Floats total = sum;
#pragma GCC unroll 4
  for (int i = 0; i < kParts; ++i) total = hn::MulAdd(a.part[i], b.part[i], total);
  sum = total;
}

/// Lanes past the last row repeat it, so that a short tile needs no arithmetic of its own.
class Tile {
 public:
  HWY_INLINE Tile(std::int64_t first, std::int64_t end)
      : first_(first), size_(static_cast<int>(std::min<std::int64_t>(end - first, kTileRows))) {}

  /// Positive in the lanes that have a row of their own.
  HWY_INLINE Column rows() const {
    Column left;
    for (int i = 0; i < kParts; ++i)
      left.part[i] = hn::Sub(hn::Set(df, static_cast<float>(size_ - i * kVectorRows)), hn::Iota(df, 0));
    return left;
  }

  /// Reads the tile's part of an array [N, width].
  HWY_NOINLINE void load(const float* array, int width, Column* to) const {
    const float* from = array + first_ * width;
    for (int i = 0; i < kParts && size_ == kTileRows && width == 1; ++i)
      to->part[i] = hn::LoadU(df, from + i * kVectorRows);
    if (size_ == kTileRows && width == 1) return;
    for (int column = 0; column < width; ++column) {
      if (!permutes(width)) {
        for (int i = 0; i < kParts; ++i) to[column].part[i] = hn::GatherIndex(df, from + column, offsets(i, width));
        continue;
      }
      const Indices element = hn::Add(offsets(0, width), hn::Set(di, column));
      to[column] = pick(hn::And(element, hn::Set(di, kVectorRows - 1)),
                        hn::ShiftRight<std::countr_zero(unsigned{kVectorRows})>(element), width,
                        [=](int source, int i)
                            AMORE_INLINE_LAMBDA { return hn::LoadU(df, from + (i * width + source) * kVectorRows); });
    }
  }

  HWY_NOINLINE void store(const Column* from, int width, float* array) const {
    float* to = array + first_ * width;
    const Floats per_width = hn::Set(df, 1 / static_cast<float>(width));
    for (int n = 0; n < width; ++n) {
      if (!permutes(width)) {
        for (int i = 0; i < kParts; ++i) hn::ScatterIndex(from[n].part[i], df, to + n, offsets(i, width));
        continue;
      }
      const Indices element = hn::Add(hn::Iota(di, 0), hn::Set(di, n * kVectorRows));
      const Indices row = hn::ConvertTo(di, hn::Mul(hn::Add(hn::ConvertTo(df, element), hn::Set(df, 0.5F)), per_width));
      const Column picked = pick(row, hn::Sub(element, hn::Mul(row, hn::Set(di, width))), width,
                                 [=](int source, int i) AMORE_INLINE_LAMBDA { return from[source].part[i]; });
      for (int i = 0; i < kParts; ++i) hn::StoreU(picked.part[i], df, to + (i * width + n) * kVectorRows);
    }
  }

 private:
  using IndexTag = hn::RebindToSigned<FloatTag>;
  using Indices = hn::Vec<IndexTag>;
  static constexpr IndexTag di{};

  /// Where a vector is wider than a row, permuting whole vectors is several times as fast as a gather or a scatter.
  HWY_INLINE bool permutes(int width) const { return size_ == kTileRows && width <= kVectorRows; }

  HWY_INLINE Indices offsets(int part, int width) const {
    const Indices row = hn::Add(hn::Iota(di, 0), hn::Set(di, part * kVectorRows));
    return hn::Mul(hn::Min(row, hn::Set(di, size_ - 1)), hn::Set(di, width));
  }

  /// In each lane of each part, that `lane` of the vector source(`which`, part).
  template <class Source>
  static HWY_INLINE Column pick(Indices lane, Indices which, int sources, const Source& source) {
    const auto lanes = hn::IndicesFromVec(df, lane);
    Column picked = 0;
    for (int n = 0; n < sources; ++n) {
      const auto from_this = hn::RebindMask(df, hn::Eq(which, hn::Set(di, n)));
#pragma GCC unroll 4
      for (int i = 0; i < kParts; ++i)
        picked.part[i] = hn::IfThenElse(from_this, hn::TableLookupLanes(source(n, i), lanes), picked.part[i]);
    }
    return picked;
  }

  std::int64_t first_;
  int size_;
};

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
