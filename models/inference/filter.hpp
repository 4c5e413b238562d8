// The one filter is the innovations kernel. These put a model and a data set into its terms.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/dynamics/system.hpp"
#include "models/inference/device.hpp"

namespace amore {

/// The squared distance, in standard deviations over so many cells, past which a row is an outlier: a switch, a kick
/// or a spike. A Gaussian row passes it about once in 100,000.
constexpr double gate(std::size_t cells) { return 18.0 + 2.5 * static_cast<double>(cells); }

/// Runs of rows as the kernel's windows. Their places follow one another in the order of the runs.
struct Windows {
  /// Each starts from the estimate in the data's values, or where there is none from the model's usual first state.
  Windows(const Model& model, const Dataset& data, std::span<const Series> runs, bool from_last_row = false);

  std::vector<amore_window> list;  ///< The longest first, so that the lanes of a vector end together.
  std::vector<double> guess;       ///< [window, state]
  std::size_t places = 0;
  bool backwards = false;
};

/// The call that scores these windows under a model: its filter, its density and its gate. It keeps pointers into
/// all but the model.
amore_innovation_call filter_call(const Model& model, const KernelSystem& system, const Dataset& data,
                                  const Windows& windows);

/// [row, mode]: the density of each of `rows` [row, variable], if the state has that mode's `mean` and `variance`
/// [mode, state] there.
Array2<float> score_rows(const Model& model, const KernelSystem& system, const Matrix& rows, const Matrix& mean,
                         const Matrix& variance);

/// The same under each mode's Gaussian for the first row of a series.
Array2<float> score_first_rows(const Model& model, const KernelSystem& system, const Matrix& rows);

/// Consecutive groups of the runs, each of so few rows that what is kept for each row stays in the cache.
std::vector<std::span<const Series>> in_waves(std::span<const Series> runs, std::size_t wave_rows = 1U << 15U);

}  // namespace amore
