#pragma once

#include <string>

#include "models/model/model.hpp"

namespace amore {

/// A structure that the search weighed.
struct Rival {
  std::string move;   ///< What was tried, in words.
  Model model;        ///< As fitted to the search's sample. It has no guards.
  double score = 0;   ///< The penalised log-likelihood of that sample; higher is better. NaN for one chosen otherwise.
  bool kept = false;  ///< Whether the move is part of the final model.
};

}  // namespace amore
