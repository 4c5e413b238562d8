#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "models/train/loop.hpp"

namespace amore {

/// A recipe with the user's overrides applied. The defaults are the `auto` recipe from the search's start.
struct TrainPlan {
  bool euler_gaussian = false;  ///< Whether steps are scored as in the paper, whatever the model says.
  /// Whether a coefficient that starts at zero may leave it. The search and the refinement choose terms better.
  bool new_terms = false;
  bool tied_noise = false;  ///< Whether all modes' process noise moves as one.
  std::uint64_t draw = 0;   ///< Which of a seed's random starts.
  std::size_t steps = 400;
  std::size_t check_every = 15;
  bool stop_early = true;  ///< On held-out windows.
  std::size_t batch = 16;
  std::size_t hidden = 16;

  double rate = 0.1;
  /// At 0 the equations and their noise stay as they are, so each row's emissions are computed once.
  double coefficient_rate = 0;
  double warm_up = 0.03;  ///< As a share of the steps.
  double first_temperature = 1;
  double sparsity = 0;          ///< The L1 step takes out terms that add less than this share of their mode's steps.
  std::optional<double> decay;  ///< Or else from the amount of data.

  bool counts = true;
  std::size_t min_duration = 1;
  std::optional<std::size_t> max_duration;  ///< Or else from the search's modes.
  std::optional<std::size_t> window;        ///< The most steps in one; or else from the durations.
  std::size_t most_rows = std::size_t{1} << 16;
  double checkpoint_seconds = 10;
};

/// Throws InputError on a value that makes no sense.
TrainPlan make_plan(const TrainSettings& settings);

/// The plan's schedule and checks.
LoopSettings loop_settings(const TrainPlan& plan);

}  // namespace amore
