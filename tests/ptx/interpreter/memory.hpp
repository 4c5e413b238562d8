// Device memory that remembers who touched each word, and when.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "tests/ptx/interpreter/arithmetic.hpp"

namespace amore::ptx {

/// A clock that ticks at each launch, block and synchronisation. Zero is "never".
using Time = std::uint64_t;

/// The thread that makes an access, and what it has synchronised with. Whether two accesses race follows from these
/// times alone, and not from the order in which the interpreter happened to run them.
struct Observer {
  Time now = 1;
  Time launch_start = 1;
  Time block_start = 1;
  Time block_barrier = 1;
  const std::array<Time, kWarpSize>* warp_barrier = nullptr;  ///< The last one shared with each lane of its warp.
  int warp = 0;
  int lane = 0;
};

/// Advances the clock.
Time tick();

/// The host or a library call, which comes after all earlier work in the stream.
Observer stream_observer();

/// Where allocations lie: with wide gaps between them, so that an overrun lands in none.
struct Layout {
  std::uint64_t base;
  int spacing_bits;

  constexpr std::uint64_t start(std::uint64_t index) const { return base + (index << spacing_bits); }
  constexpr std::uint64_t index(std::uint64_t address) const { return (address - base) >> spacing_bits; }
  constexpr bool holds(std::uint64_t address) const { return address >= base; }
};

/// Shared addresses fit in 32 bits. Global ones lie above them and above the host's, so the host cannot follow one.
inline constexpr Layout kSharedLayout{std::uint64_t{1} << 20, 20};
inline constexpr Layout kGlobalLayout{std::uint64_t{1} << 60, 36};

/// What memory holds before it is written: NaN, or -1.
inline constexpr std::byte kPoison{0xff};

/// Accesses are tracked by the 32-bit word: an access to one byte counts as one to its whole word.
class Memory {
 public:
  explicit Memory(Layout layout) : layout_(layout) {}

  std::uint64_t allocate(std::size_t bytes);
  void release(std::uint64_t address);

  /// Each throws a Fault if the range is out of bounds or the access races. `read` also wants it initialised.
  const std::byte* read(std::uint64_t address, std::size_t bytes, const Observer& observer);
  std::byte* write(std::uint64_t address, std::size_t bytes, const Observer& observer);

  /// For a copy to the host, which may take in padding that nothing wrote.
  const std::byte* peek(std::uint64_t address, std::size_t bytes);

 private:
  /// One write, or the reads that nothing has yet been ordered after.
  struct Access {
    Time time = 0;
    Lanes lanes = 0;
    int warp = 0;

    Lanes unordered_lanes(const Observer& observer) const;
    void add_reader(const Observer& observer);
  };
  struct Word {
    Access write;
    Access reads;
  };
  struct Allocation {
    std::vector<std::byte> bytes;
    std::vector<Word> words;
  };
  struct Range {
    std::byte* bytes;
    Word* first;
    Word* last;
  };

  Range find(std::uint64_t address, std::size_t bytes);

  Layout layout_;
  std::vector<Allocation> allocations_;
};

}  // namespace amore::ptx
