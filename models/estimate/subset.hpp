#pragma once

#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "models/estimate/least_squares.hpp"

namespace amore {

/// The misfit half of an information criterion: minus twice the log-likelihood, with the noise's scale fitted too.
struct Misfit {
  double samples = 0;  ///< How many independent steps the data is worth.
  double noise = 0;    ///< The sum of squares that no choice of terms removes.

  double operator()(double excess) const { return samples * std::log1p(excess / noise); }
};

struct Subset {
  std::vector<std::size_t> columns;
  std::vector<double> inclusion;  ///< [column]: the share of exp(-cost / 2) held by the subsets that have it.
};

/// The columns that minimise misfit + the sum of their `penalties`, and never do worse than `incumbent`.
/// A beam search grows subsets, since with nearly collinear terms the best pair need not hold the best single term.
/// Backward elimination proposes too, since where the whole regression is well posed it finds terms that only show
/// together. Then single removals and swaps polish the best.
Subset best_subset(const LeastSquares& problem, std::span<const double> penalties, Misfit misfit,
                   std::span<const std::size_t> incumbent);

/// `chosen` and then the best of the `candidates`, up to `quota` in all. Half the open places go to the first
/// candidates, which in a library are the simplest, and the rest to greedy regression.
std::vector<std::size_t> promising_columns(LeastSquares problem, std::vector<std::size_t> chosen,
                                           std::span<const std::size_t> candidates, std::size_t quota);

}  // namespace amore
