#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "core/recording/roles.hpp"

namespace amore {

/// A table's rows, put into series and into time order.
struct Arrangement {
  std::vector<std::uint32_t> input_row;  ///< [data row]
  std::vector<double> time;              ///< [data row]
  std::vector<Series> series;
  /// [input row]: whether it lacks its time, series or object. It then goes with the row before it, and has no values.
  std::vector<bool> unplaced;
};

/// Rows out of order are sorted. Where time starts again from near its beginning, a new series starts.
Arrangement arrange_rows(const Table& table, const Roles& roles, const ValueReader& values,
                         const DataSettings& settings, Notes& notes);

}  // namespace amore
