// Modes can stand in for a term that the library lacks, as chords do for a curve, and leave white residuals. Only a
// rival exposes that.
#pragma once

#include <cstddef>
#include <optional>

#include "models/assess/residuals.hpp"

namespace amore {

/// One polynomial equation that runs through the visits to two modes as well as their own equations do.
struct SmoothRival {
  std::size_t first = 0, second = 0;  ///< The modes.
  int degree = 0;
};

/// The polynomial is fitted to the two modes' rates, and not to the data, so it gains nothing from the noise.
std::optional<SmoothRival> find_smooth_rival(const Model& model, const Residuals& residuals);

}  // namespace amore
