// Guards and resets as text. Numbers are rounded here, for display only.
#pragma once

#include <string>
#include <vector>

#include "models/model/model.hpp"

namespace amore {

/// A condition the way people write it, with its first weight positive: `l < 1` and not `-l > -1`.
struct Inequality {
  std::vector<double> weights;
  char relation = '>';
  double threshold = 0;
};
Inequality as_read(const Condition& condition);

/// `l < 1`, or `x - u > 25 and v > 0`; empty without a guard.
std::string guard_text(const Model& model, const Transition& transition);

/// `v := -0.8 v`; empty without a reset.
std::string reset_text(const Model& model, const Transition& transition);

/// `-> mode 1 when l < 1   (score 1.00, seen 312 times)`, with any reset, or the reason that there is no guard.
std::string transition_text(const Model& model, const Transition& transition);

}  // namespace amore
