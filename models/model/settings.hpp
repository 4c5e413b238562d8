#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "core/library.hpp"
#include "models/model/model.hpp"

namespace amore {

enum class Recipe { automatic, paper };
enum class DeviceChoice { automatic, cpu, cuda };

/// How Adam trains: a recipe, and whatever overrides it. docs/training.md lists each recipe's values.
struct TrainSettings {
  Recipe recipe = Recipe::automatic;
  bool random_start = false;  ///< Skips the search, as the paper does.
  bool refine = true;         ///< False ends the equations with Adam: no choice of terms and no refit.
  DeviceChoice device = DeviceChoice::automatic;
  int gpu = 0;      ///< See open_cuda_device().
  int threads = 0;  ///< At most so many; 0 leaves it to OpenMP.

  std::optional<std::size_t> steps;
  std::optional<std::size_t> batch;        ///< Windows in a step.
  std::optional<double> rate;              ///< Adam's peak rate.
  std::optional<double> coefficient_rate;  ///< The same, for the equations' coefficients and noise.
  std::optional<double> sparsity;          ///< The weight of the L1 penalty.
  std::optional<std::size_t> hidden;       ///< The width of the transition network; 0 for no network.

  bool counts = true;                       ///< False is the paper's ablation: the mode is drawn afresh at each step.
  std::optional<std::size_t> min_duration;  ///< The range, in rows, over which durations are learned.
  std::optional<std::size_t> max_duration;

  std::string checkpoint;          ///< The file to resume from and save to; empty for none.
  double checkpoint_seconds = 10;  ///< Between two saves.
};

/// Prior knowledge about one term. A later rule overrides an earlier one.
struct TermRule {
  enum class Kind { allow, forbid, require, fix, at_least, at_most };

  Kind kind = Kind::forbid;
  std::optional<std::size_t> mode;  ///< Or every mode.
  std::string state;                ///< Whose equation; empty for every equation.
  std::string term;                 ///< Empty for every term.
  double value = 0;                 ///< The coefficient of a fixed term, or a bound on it.
};

/// What to fit, and how.
struct FitSettings {
  bool interacting = false;  ///< AMORE-MIO rather than AMORE.
  std::size_t max_modes = 6;
  std::optional<std::size_t> modes;  ///< Fixes the count.
  LibrarySettings library;
  std::vector<TermRule> rules;
  bool second_order = false;          ///< Whether each column is a position, whose velocity was not recorded.
  std::optional<std::size_t> latent;  ///< Further states that no column holds; unset, the fit finds out.
  bool widen = true;                  ///< Whether the fit may add terms to a library that is the default one.
  std::vector<std::pair<std::string, double>> delays;  ///< By input. The fit finds the others'.
  /// By input, or for every input under an empty name. The fit chooses for the others.
  std::vector<std::pair<std::string, Between>> between;
  std::uint64_t seed = 0;
  TrainSettings train;
};

}  // namespace amore
