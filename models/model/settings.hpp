#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "core/library.hpp"
#include "models/model/model.hpp"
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
  bool second_order = false;  ///< Whether each column is a position, whose velocity was not recorded.
  std::size_t latent = 0;     ///< Further states that no column holds.
  /// By input, or for every input under an empty name. The fit chooses for the others.
  std::vector<std::pair<std::string, Between>> between;
  std::uint64_t seed = 0;
  TrainSettings train;
};

}  // namespace amore
