// What this machine can do at best, measured once in each run.
#pragma once

#include <cstddef>

namespace amore::bench {

/// Single-precision multiply-adds a second, on the widest vectors.
double peak_multiply_adds(int threads);

/// Bytes read and written a second by a copy with this footprint, which decides the level of cache that serves it.
double bandwidth(std::size_t footprint, int threads);

}  // namespace amore::bench
