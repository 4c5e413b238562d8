// Draws a system that switches by a random guard, fits it with the defaults, and judges its guards and its free runs.
#pragma once

#include <cstddef>
#include <span>

namespace amore::bench {

/// Prints a Markdown table with a row for each noise and each number of series, from `systems` seeds from `first` on.
void print_guard_recovery(std::size_t first, std::size_t systems, std::span<const double> noises,
                          std::span<const std::size_t> sizes);

}  // namespace amore::bench
