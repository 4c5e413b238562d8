// Whether innovations can be predicted. Those of a right model cannot, from anything that was known before them.
#pragma once

#include <cstddef>
#include <vector>

#include "models/assess/residuals.hpp"

namespace amore {

/// The correlations of one state's innovations, by the lag in rows from 0. A lag with no pair of cells has 0.
/// There are none if the innovations are only the rounding errors of exact data.
struct Correlations {
  Correlations(const Residuals& residuals, std::size_t state);

  /// The size that white noise stays under at 99% of the lags.
  double bound = 0;
  std::vector<double> own;                  ///< With themselves.
  std::vector<std::vector<double>> inputs;  ///< With each input, so many rows earlier.
};

/// The correlation of the largest size from the lag `first` on.
double peak(const std::vector<double>& correlations, std::size_t first);

/// Of a full polynomial that is cheap to fit to so many rows, and too small to follow their noise.
int highest_degree(std::size_t variables, double rows);

/// The regression of a mode's innovations in one state on the group of regressors that accounts for most of them.
struct Pattern {
  enum class Source {
    none,     ///< They are white noise.
    state,    ///< A polynomial in the states and inputs.
    inputs,   ///< The inputs' recent past.
    series,   ///< A linear function of the states, which differs from series to series.
    unknown,  ///< They are correlated, and none of those accounts for much of it.
  };
  Source source = Source::none;
  double share = 0;  ///< Of their variance, adjusted for the number of regressors.
};
Pattern find_pattern(const Residuals& residuals, std::size_t mode, std::size_t state);

}  // namespace amore
