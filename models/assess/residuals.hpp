// What a finished model leaves of a bounded sample of a recording, given each row's mode.
#pragma once

#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Sums over the errors of one recorded state in open-loop runs, each of which starts from the state that its own rows
/// so far suggest. Under the right equations these errors are the sensor's white noise.
struct RunErrors {
  void operator+=(const RunErrors& other);

  double rms() const { return std::sqrt(squares / cells); }
  /// The same if the equations were dx/dt = 0: the size of the motion that there is to explain.
  double motion() const { return std::sqrt(trivial_squares / cells); }
  double correlation() const { return lagged / whitened * cells / pairs; }

  double cells = 0;
  double squares = 0;
  double trivial_squares = 0;
  double whitened = 0;  ///< The squares, each over the variance that the sensor's noise would give.
  double lagged = 0;    ///< The products of successive whitened errors,
  double pairs = 0;     ///< and their number.
};

/// Every rank of a communicator gets the same.
struct Residuals {
  Residuals() = default;
  /// `row_modes` is [row of the recording].
  Residuals(const Model& model, const Dataset& recording, std::span<const int> row_modes);

  /// Over all modes.
  RunErrors errors_of(std::size_t state) const;

  Dataset data;            ///< The sample, prepared. A long series is cut into several.
  std::vector<int> modes;  ///< [row]
  std::size_t inputs = 0;  ///< The measured ones, which follow the states. The time may come after them.
  double share = 1;        ///< Of the recording's rows that the sample holds.
  /// [mode]: the open-loop runs. They lie within a visit, touch no outlier, and last for about one swing of the motion.
  std::vector<std::vector<Series>> runs;
  Array2<RunErrors> errors;  ///< [mode, recorded state]
  /// [row, recorded state]: the Kalman filter's one-step errors, in standard deviations. NaN for an outlier, and
  /// like the next two beside a switch.
  Matrix innovations;
  Matrix filtered, smoothed;  ///< [row, state]
  double steps = 0, outliers = 0;
};

/// [recorded state]: of a mode of any model over the same variables, along some runs of the sample.
std::vector<RunErrors> run_errors(const Model& model, std::size_t mode, const Residuals& residuals,
                                  std::span<const Series> runs);

/// [mode]: its visits, less the steps at either end in which the switch may lie.
std::vector<std::vector<Series>> inner_visits(const Model& model, const Dataset& data, std::span<const int> modes);

/// The same model with enough measurement noise to hide the rounding and integration errors of exact data.
Model with_noise_floor(Model model);

/// The model with the coefficients that it would have without the sample's rows that are `held_out` [row], to first
/// order: each moves by the difference between the Gauss-Newton steps for the other runs and for all of them.
Model without_rows(Model model, const Residuals& residuals, const std::vector<bool>& held_out);

}  // namespace amore
