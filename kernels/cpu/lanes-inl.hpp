// Between the caller's row-major arrays and vectors that hold one sequence in each lane.
#if defined(AMORE_KERNELS_CPU_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_LANES_INL
#undef AMORE_KERNELS_CPU_LANES_INL
#else
#define AMORE_KERNELS_CPU_LANES_INL
#endif

#include <hwy/cache_control.h>
#include <hwy/highway.h>

#include <algorithm>
#include <cstdint>
#include <type_traits>

HWY_BEFORE_NAMESPACE();
namespace amore::kernels::cpu::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Inputs and outputs cross over in stretches of so many steps, which is whole tiles at any vector width.
inline constexpr int kStretch = 16;

/// Transposes a square of N vectors by log2(N) perfect shuffles.
template <class D, int N>
HWY_INLINE void transpose([[maybe_unused]] D d, [[maybe_unused]] hn::Vec<D> (&tile)[N]) {
#if HWY_TARGET != HWY_SCALAR
#pragma GCC unroll 4
  for (int width = 1; width < N; width *= 2) {
    hn::Vec<D> shuffled[N];
#pragma GCC unroll 8
    for (int i = 0; i < N / 2; ++i) {
      shuffled[i] = hn::ConcatEven(d, tile[2 * i + 1], tile[2 * i]);
      shuffled[i + N / 2] = hn::ConcatOdd(d, tile[2 * i + 1], tile[2 * i]);
    }
#pragma GCC unroll 16
    for (int i = 0; i < N; ++i) tile[i] = shuffled[i];
  }
#endif
}

/// For each lane, a run of consecutive rows in arrays of shape [B T, width].
template <class D>
struct LaneRows {
  static constexpr int kLanes = hn::MaxLanes(D());
  using Floats = hn::Rebind<float, D>;
  static constexpr bool kConverts = !std::is_same_v<hn::TFromD<D>, float>;

  /// Reads the stretch that starts at `step` into vectors [kStretch, width]. Steps past a lane's end read as zero.
  HWY_NOINLINE void load(const void* array, int width, std::int64_t step, hn::Vec<D>* HWY_RESTRICT to) const {
    const Floats floats;
    for (int column = 0; column < kStretch * width; column += kLanes) {
      const std::int64_t offset = step * width + column;
      hn::Vec<Floats> tile[kLanes];
#pragma GCC unroll 16
      for (int lane = 0; lane < kLanes; ++lane) {
        const std::int64_t left = steps[lane] * width - offset;
        const float* from = static_cast<const float*>(array) + first[lane] * width;
        if (HWY_LIKELY(left >= kLanes)) {
          tile[lane] = hn::LoadU(floats, from + offset);
        } else {
          HWY_ALIGN float part[kLanes] = {};
          for (int i = 0; i < left; ++i) part[i] = from[offset + i];
          tile[lane] = hn::Load(floats, part);
        }
      }
      transpose(floats, tile);
#pragma GCC unroll 16
      for (int i = 0; i < kLanes; ++i) {
        if constexpr (kConverts) {
          to[column + i] = hn::PromoteTo(D(), tile[i]);
        } else {
          to[column + i] = tile[i];
        }
      }
    }
  }

  /// The reverse. Steps past a lane's end are not written, and nor is a null array.
  HWY_NOINLINE void store(const hn::Vec<D>* HWY_RESTRICT from, int width, std::int64_t step, void* array) const {
    const Floats floats;
    for (int column = 0; array != nullptr && column < kStretch * width; column += kLanes) {
      const std::int64_t offset = step * width + column;
      hn::Vec<Floats> tile[kLanes];
#pragma GCC unroll 16
      for (int i = 0; i < kLanes; ++i) {
        if constexpr (kConverts) {
          tile[i] = hn::DemoteTo(floats, from[column + i]);
        } else {
          tile[i] = from[column + i];
        }
      }
      transpose(floats, tile);
#pragma GCC unroll 16
      for (int lane = 0; lane < kLanes; ++lane) {
        const std::int64_t left = steps[lane] * width - offset;
        float* to = static_cast<float*>(array) + first[lane] * width;
        if (HWY_LIKELY(left >= kLanes)) {
          hn::StoreU(tile[lane], floats, to + offset);
        } else if (left > 0) {
          HWY_ALIGN float part[kLanes];
          hn::Store(tile[lane], floats, part);
          for (int i = 0; i < left; ++i) to[offset + i] = part[i];
        }
      }
    }
  }

  std::int64_t first[kLanes] = {};
  std::int64_t steps[kLanes] = {};
};

/// The vector whose lanes are value(0), value(1), ...
template <class D, class Function>
HWY_INLINE hn::Vec<D> from_lanes(D d, const Function& value) {
  constexpr int kLanes = hn::MaxLanes(D());
  HWY_ALIGN hn::TFromD<D> lanes[kLanes];
  for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = static_cast<hn::TFromD<D>>(value(lane));
  return hn::Load(d, lanes);
}

/// Covers first..count with calls of body(width, start). Each width is a compile-time constant of at most kWidest, so
/// that the body can keep so many sums in registers.
template <int kWidest, class Body>
HWY_INLINE void in_tiles(int count, const Body& body, int first = 0) {
  for (; first + kWidest <= count; first += kWidest) body(std::integral_constant<int, kWidest>(), first);
  if constexpr (kWidest > 1) in_tiles<kWidest - 1>(count, body, first);
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
