#pragma once

#include <cstddef>

namespace amore {

/// How one number of modes fared in the search.
struct ModeCountScore {
  std::size_t modes = 0;
  std::size_t terms = 0;
  double log_likelihood = 0;  ///< Per row.
  double score = 0;           ///< The penalised likelihood per row; the highest wins.
};

}  // namespace amore
