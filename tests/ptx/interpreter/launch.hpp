// Runs a kernel: one block after another, and each warp up to its next barrier.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "tests/ptx/interpreter/kernel.hpp"
#include "tests/ptx/interpreter/memory.hpp"

namespace amore::ptx {

using Extent = std::array<std::uint64_t, 3>;

/// The shared memory that a block has on every architecture without opting in to more.
inline constexpr std::size_t kMaxSharedBytes = 48 * 1024;

struct Launch {
  Extent grid;
  Extent block;
  std::size_t dynamic_shared_bytes;
  std::vector<std::byte> parameters;
};

/// Throws a Fault at the first thing that would be wrong on a GPU. Marks the instructions that it executes, and
/// returns how many ran in series, as Counts defines that.
std::int64_t run(Kernel& kernel, const Launch& launch, Memory& global);

}  // namespace amore::ptx
