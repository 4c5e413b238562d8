#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "core/library.hpp"
#include "models/model/train_settings.hpp"

namespace amore {

/// Prior knowledge about one term. A later rule overrides an earlier one.
struct TermRule {
  enum class Kind { allow, forbid, require, fix };

  Kind kind = Kind::forbid;
  std::optional<std::size_t> mode;  ///< Or every mode.
  std::string state;                ///< Whose equation; empty for every equation.
  std::string term;                 ///< Empty for every term.
  double value = 0;                 ///< The coefficient of a fixed term.
};

/// What to fit, and how.
struct FitSettings {
  bool interacting = false;  ///< AMORE-MIO rather than AMORE.
  std::size_t max_modes = 6;
  std::optional<std::size_t> modes;  ///< Fixes the count.
  LibrarySettings library;
  std::vector<TermRule> rules;
  /// The data set's last so many states came from with_velocities().
  std::size_t velocities = 0;
  std::uint64_t seed = 0;
  TrainSettings train;
};

}  // namespace amore
