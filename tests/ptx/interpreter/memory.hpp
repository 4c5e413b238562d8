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

/// A bit for each lane of a warp.
using Lanes = std::uint32_t;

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

/// Allocations with wide gaps between them, so that an overrun lands in none. Accesses are tracked by 32-bit word.
class Memory {
 public:
  /// Allocation i starts at address (i + 1) << spacing_bits.
  explicit Memory(int spacing_bits) : spacing_bits_(spacing_bits) {}

  std::uint64_t allocate(std::size_t bytes);
  void release(std::uint64_t address);

  /// Each throws a Fault if the range is out of bounds or the access races. `read` also wants it initialised.
  const std::byte* read(std::uint64_t address, std::size_t bytes, const Observer& observer);
  std::byte* write(std::uint64_t address, std::size_t bytes, const Observer& observer);

  /// For a copy to the host, which may take in padding that nothing wrote. Such bytes are 0xff: NaN, or -1.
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

  int spacing_bits_;
  std::vector<Allocation> allocations_;
};

/// Every shared address lies below the first global one, and no global one is mapped on the host.
inline constexpr int kSharedSpacingBits = 20;
inline constexpr int kGlobalSpacingBits = 36;

}  // namespace amore::ptx
