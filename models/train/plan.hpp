#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "models/model/train_settings.hpp"

namespace amore {

/// A recipe with the user's overrides applied. The defaults are the `auto` recipe from the search's start.
struct TrainPlan {
  bool euler_gaussian = false;  ///< Whether steps are scored as in the paper, whatever the model says.
  /// The row whose mode explains a series' first observation. The paper's 0 lets that mode differ from the first
  /// step's, and then every mode's Gaussian is drawn into one mixture for the starting points, whatever its equations.
  std::int64_t opening_row = 1;
  /// Whether a coefficient that starts at zero may leave it. The search and the refinement choose terms better.
  bool new_terms = false;
  std::size_t steps = 400;
  std::size_t check_every = 15;
  bool stop_early = true;  ///< On held-out windows.
  std::size_t batch = 16;
  std::size_t hidden = 16;

  double rate = 0.1;
  double coefficient_rate = 0.01;
  double first_rate = 0.25;  ///< As a share of the peak.
  double warm_up = 0.03;     ///< As a share of the steps.
  double first_temperature = 1;
  double clip = 10;
  double sparsity = 0.01;
  std::optional<double> decay;  ///< Or else from the amount of data.

  bool counts = true;
  std::size_t min_duration = 1;
  std::optional<std::size_t> max_duration;  ///< Or else from the search's modes.
  std::optional<std::size_t> window;        ///< The most rows in one; or else from the durations.
  std::size_t most_rows = std::size_t{1} << 16;
};

/// Throws InputError on a value that makes no sense.
TrainPlan make_plan(const TrainSettings& settings);

}  // namespace amore
