// How often a fit finds what the default model lacks, on systems that are drawn at random.
#pragma once

#include <cstddef>
#include <span>

namespace amore::bench {

/// A Markdown table with a row for each noise, and a column for unrecorded states, dead times and wider terms.
void print_structure_recovery(std::size_t first, std::size_t systems, std::span<const double> noises);

}  // namespace amore::bench
