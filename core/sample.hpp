// Whatever iterates does so on a bounded sample of the data, which every rank holds. The draw depends on the seed and
// on the rows' values, and not on their order or on how they are shared among ranks.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "core/dataset.hpp"

namespace amore {

/// A run of n steps has n + 1 rows.
std::size_t count_steps(std::span<const Series> runs);

/// The same steps, in runs of at most `steps` each.
std::vector<Series> cut_runs(std::span<const Series> runs, std::size_t steps);

/// Draws runs at random from those of all ranks until they hold `steps`, and returns this rank's.
std::vector<Series> draw_runs(const Dataset& data, std::span<const Series> runs, std::size_t steps, std::uint64_t seed);

struct PooledRuns {
  Dataset data;
  std::vector<int> modes;  ///< [row], or empty.
};

/// The runs of all ranks as series in random order, with their part of `modes` [row] if the ranks give any.
PooledRuns pool_runs(const Dataset& data, std::span<const Series> runs, std::uint64_t seed,
                     std::span<const int> modes = {});

}  // namespace amore
