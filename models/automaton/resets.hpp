#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "core/library.hpp"
#include "core/matrix.hpp"

namespace amore {

/// One state across the events of a transition.
struct Leap {
  std::size_t state = 0;
  std::vector<double> before;  ///< [event]
  std::vector<double> after;
  double resolution = 0;  ///< No map can be told to be better than this error.
};

/// The sparsest coefficients [term] that give the state after each event from `features` [event, term] before it, or
/// nothing if the leaps follow no such rule, as random kicks do not.
std::optional<std::vector<double>> find_reset(const Library& library, const Matrix& features, const Leap& leap);

}  // namespace amore
