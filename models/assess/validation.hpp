// A model's free run against the data, and its residuals' correlations: MATLAB's `compare` and `resid`.
#pragma once

#include <vector>

#include "core/metrics.hpp"
#include "models/assess/patterns.hpp"
#include "models/assess/residuals.hpp"

namespace amore {

struct Validation {
  Residuals residuals;
  std::vector<Correlations> correlations;  ///< [recorded state]

  bool held_out = false;     ///< Whether the runs are of rows that the coefficients were refitted without.
  std::vector<Series> runs;  ///< Rows of the residuals' sample. Each is scored from its second row.
  /// [row, recorded state], and NaN outside the runs: the whole automaton's, infinite once it has blown up, and that
  /// of the best ARX model.
  Matrix free_run, linear_run;
  ForecastScores model, linear, hold;

  std::vector<double> rival_errors;  ///< Of a fit: as rival_errors() gives them.
};

/// On the rows that a model was fitted to, `hold_out` runs it through only a quarter of the sample: whole series if
/// there are four or more, and otherwise the end of each. On other data it runs through all of the sample.
Validation validate(const Model& model, Residuals residuals, bool hold_out);

}  // namespace amore
