#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "core/library.hpp"
#include "models/estimate/data_scales.hpp"

namespace amore {

/// The equations as a plain linear regression: rate = coefficients * features. Both sides are the trapezoid rule's,
/// summed over a tapered window of steps, which averages measurement noise away without a derivative being taken.
/// With a window of one step it is the trapezoid rule itself.
struct WeakForm {
  std::size_t size() const { return rows.rows(); }
  std::span<const double> features(std::size_t i) const { return rows.row(i).first(terms); }
  std::span<const double> rates(std::size_t i) const { return rows.row(i).subspan(terms); }

  std::size_t terms = 0;
  Matrix rows;                      ///< [window, term + state]
  std::vector<Series> chains;       ///< Runs of successive windows.
  std::vector<std::size_t> centre;  ///< [window]: the data's row at the end of its middle step.
};

/// `defects` [row, state], unless empty, is what the trapezoid rule is known to miss in the step ending at each row.
WeakForm weak_form(const Library& library, const Dataset& data, std::span<const Series> runs, const DataScales& scales,
                   const Matrix& defects = {});

}  // namespace amore
