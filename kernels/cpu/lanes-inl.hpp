// Between the caller's row-major arrays and vectors that hold one sequence in each lane.
#if defined(AMORE_KERNELS_CPU_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef AMORE_KERNELS_CPU_LANES_INL
#undef AMORE_KERNELS_CPU_LANES_INL
#else
#define AMORE_KERNELS_CPU_LANES_INL
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <cstdint>
#include <type_traits>

#define AMORE_INLINE_LAMBDA HWY_ATTR __attribute__((always_inline))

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

/// Starts a line on its way to the second-level cache.
HWY_INLINE void prefetch(const void* address) { __builtin_prefetch(address, 0, 2); }

/// For each lane, a run of consecutive rows in arrays of shape [B T, width].
template <class D>
class LaneRows {
 public:
  static constexpr int kLanes = hn::MaxLanes(D());

  /// Reads the stretch that starts at `step`, and calls take(i, vector) for each of its kStretch * width elements.
  /// Steps past a lane's end read as zero.
  template <class Take>
  HWY_INLINE void read(const void* array, int width, std::int64_t step, const Take& take) const {
    const float* rows[kLanes];
    const std::int64_t whole = locate(static_cast<const float*>(array), width, rows);
    for (int element = 0; element < kStretch * width; element += kLanes) {
      const std::int64_t offset = step * width + element;
      hn::Vec<Floats> tile[kLanes];
      if (HWY_LIKELY(offset + kLanes <= whole)) {
#pragma GCC unroll 16
        for (int lane = 0; lane < kLanes; ++lane) tile[lane] = hn::LoadU(Floats(), rows[lane] + offset);
      } else {
        HWY_ALIGN float parts[kLanes][kLanes];
        read_ragged(rows, width, offset, parts);
#pragma GCC unroll 16
        for (int lane = 0; lane < kLanes; ++lane) tile[lane] = hn::Load(Floats(), parts[lane]);
      }
      transpose(Floats(), tile);
#pragma GCC unroll 16
      for (int i = 0; i < kLanes; ++i) {
        if constexpr (kConverts) {
          take(element + i, hn::PromoteTo(D(), tile[i]));
        } else {
          take(element + i, tile[i]);
        }
      }
    }
  }

  /// The reverse, from give(i). Steps past a lane's end are not written, and nor is a null array.
  template <class Give>
  HWY_INLINE void write(void* array, int width, std::int64_t step, const Give& give) const {
    if (array == nullptr) return;
    float* rows[kLanes];
    const std::int64_t whole = locate(static_cast<float*>(array), width, rows);
    for (int element = 0; element < kStretch * width; element += kLanes) {
      const std::int64_t offset = step * width + element;
// Stores retire in order, so each would wait for its line in turn.
#pragma GCC unroll 16
      for (int lane = 0; lane < kLanes; ++lane) __builtin_prefetch(rows[lane] + std::min(offset + kLanes, whole));
      hn::Vec<Floats> tile[kLanes];
#pragma GCC unroll 16
      for (int i = 0; i < kLanes; ++i) {
        if constexpr (kConverts) {
          tile[i] = hn::DemoteTo(Floats(), give(element + i));
        } else {
          tile[i] = give(element + i);
        }
      }
      transpose(Floats(), tile);
      if (HWY_LIKELY(offset + kLanes <= whole)) {
#pragma GCC unroll 16
        for (int lane = 0; lane < kLanes; ++lane) hn::StoreU(tile[lane], Floats(), rows[lane] + offset);
        continue;
      }
      HWY_ALIGN float parts[kLanes][kLanes];
#pragma GCC unroll 16
      for (int lane = 0; lane < kLanes; ++lane) hn::Store(tile[lane], Floats(), parts[lane]);
      write_ragged(parts, width, offset, rows);
    }
  }

  HWY_NOINLINE void load(const void* array, int width, std::int64_t step, hn::Vec<D>* to) const {
    read(array, width, step, [to](int i, hn::Vec<D> vector) AMORE_INLINE_LAMBDA { to[i] = vector; });
  }

  HWY_NOINLINE void store(const hn::Vec<D>* from, int width, std::int64_t step, void* array) const {
    write(array, width, step, [from](int i) AMORE_INLINE_LAMBDA { return from[i]; });
  }

  /// Called at each step of one stretch, fetches the stretch at `step` a lane at a time, so that the wait for memory is
  /// spread over the arithmetic.
  HWY_INLINE void fetch_ahead(const void* array, int width, std::int64_t step, int lane) const {
    if (lane >= kLanes || array == nullptr || step >= steps[lane]) return;
    const float* row = static_cast<const float*>(array) + (first[lane] + step) * width;
    const std::int64_t count = std::min<std::int64_t>(kStretch, steps[lane] - step) * width;
    for (std::int64_t i = 0; i < count; i += 64 / sizeof(float)) prefetch(row + i);
  }

  std::int64_t first[kLanes] = {};
  std::int64_t steps[kLanes] = {};

 private:
  using Floats = hn::Rebind<float, D>;
  static constexpr bool kConverts = !std::is_same_v<hn::TFromD<D>, float>;

  /// Finds each lane's first row, and returns how many floats every lane has.
  template <class Float>
  HWY_NOINLINE std::int64_t locate(Float* array, int width, Float** rows) const {
    for (int lane = 0; lane < kLanes; ++lane) rows[lane] = array + first[lane] * width;
    return *std::min_element(steps, steps + kLanes) * width;
  }

  HWY_NOINLINE void read_ragged(const float* const* rows, int width, std::int64_t offset,
                                float (*parts)[kLanes]) const {
    for (int lane = 0; lane < kLanes; ++lane) {
      hn::Store(hn::Zero(Floats()), Floats(), parts[lane]);
      const std::int64_t left = steps[lane] * width - offset;
      if (left > 0) copy_up_to_tile(rows[lane] + offset, left, parts[lane]);
    }
  }

  HWY_NOINLINE void write_ragged(const float (*parts)[kLanes], int width, std::int64_t offset, float** rows) const {
    for (int lane = 0; lane < kLanes; ++lane) {
      const std::int64_t left = steps[lane] * width - offset;
      if (left > 0) copy_up_to_tile(parts[lane], left, rows[lane] + offset);
    }
  }

  static HWY_INLINE void copy_up_to_tile(const float* from, std::int64_t count, float* to) {
    if (count >= kLanes) return hn::StoreU(hn::LoadU(Floats(), from), Floats(), to);
    std::copy_n(from, count, to);
  }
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

/// Calls body(0) to body(kCount - 1), with compile-time constants if it is to unroll.
template <int kCount, bool kUnroll, class Body>
HWY_INLINE void repeat(const Body& body) {
  if constexpr (!kUnroll) {
    for (int i = 0; i < kCount; ++i) body(i);
  } else if constexpr (kCount > 0) {
    repeat<kCount - 1, kUnroll>(body);
    body(std::integral_constant<int, kCount - 1>());
  }
}

/// The same, from the last to the first.
template <int kCount, bool kUnroll, class Body>
HWY_INLINE void repeat_down(const Body& body) {
  if constexpr (!kUnroll) {
    for (int i = kCount - 1; i >= 0; --i) body(i);
  } else if constexpr (kCount > 0) {
    body(std::integral_constant<int, kCount - 1>());
    repeat_down<kCount - 1, kUnroll>(body);
  }
}

}  // namespace amore::kernels::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
