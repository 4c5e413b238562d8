#pragma once

#include <cstddef>
#include <optional>
#include <string>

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

}  // namespace amore
