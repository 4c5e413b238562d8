#pragma once

#include <cstddef>
#include <cstdint>

namespace amore::kernels {

/// Hands out aligned pieces of the caller's workspace, in host or device memory: it never touches them.
///
/// A kernel describes its scratch memory once, as a struct whose constructor takes its arrays from a Carver. Run on a
/// Carver without memory, the same constructor measures the workspace, so that size and layout cannot disagree.
class Carver {
 public:
  /// Two cache lines, which also suits a GPU's coalesced loads.
  static constexpr std::size_t kAlignment = 128;

  Carver() = default;
  explicit Carver(void* memory) {
    const auto past_boundary = reinterpret_cast<std::uintptr_t>(memory) % kAlignment;
    base_ = static_cast<char*>(memory) + (kAlignment - past_boundary) % kAlignment;
  }

  /// Uninitialised room for `count` elements; null when only measuring.
  template <class T>
  T* take(std::size_t count) {
    char* piece = base_ != nullptr ? base_ + used_ : nullptr;
    used_ += (count * sizeof(T) + kAlignment - 1) / kAlignment * kAlignment;
    return reinterpret_cast<T*>(piece);
  }

  /// A workspace of this size and any alignment holds everything taken so far.
  std::size_t bytes() const { return used_ == 0 ? 0 : used_ + kAlignment - 1; }

 private:
  char* base_ = nullptr;
  std::size_t used_ = 0;
};

/// The workspace that `Scratch(carver, arguments...)` needs.
template <class Scratch, class... Arguments>
std::size_t measure(const Arguments&... arguments) {
  Carver carver;
  [[maybe_unused]] const Scratch scratch(carver, arguments...);
  return carver.bytes();
}

}  // namespace amore::kernels
