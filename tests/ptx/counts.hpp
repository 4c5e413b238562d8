// What the interpreter has counted, for a program that runs on it.
#pragma once

#include <dlfcn.h>

#include <cstdint>

namespace amore::ptx {

struct Counts {
  /// Instructions that must run one after another: of each launch its slowest block, and of each stretch between that
  /// block's barriers its slowest warp.
  std::int64_t serial_instructions = 0;
  std::int64_t recorded_nodes = 0;  ///< Launches and cuBLAS calls that went into a graph.
  std::int64_t most_blocks = 0;     ///< Of any launch, run or recorded.
  std::int64_t streams = 0;         ///< Created.
};

/// They may be reset. Null on a GPU.
inline Counts* counts() {
  auto* const find = reinterpret_cast<Counts* (*)()>(dlsym(RTLD_DEFAULT, "amore_ptx_counts"));
  return find != nullptr ? find() : nullptr;
}

}  // namespace amore::ptx
