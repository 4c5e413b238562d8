// Tells a recorder's own columns from measurements, by how their values behave.
#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "core/recording/profile.hpp"

namespace amore {

/// [row]: a column's numbers, or its dates and times. A clock with no date falls at midnight. NaN for a cell that is
/// neither, and empty if the dates cannot be read.
std::vector<double> clock_readings(const Column& column, const ValueReader& values, const DataSettings& settings);

/// Whether one goes as the other does, in the same or another unit of time. Either may start again now and then.
bool keeps_time(std::span<const double> one, std::span<const double> other);

/// Whether the values advance, and are a time of this century in seconds, or their thousandths and so on, since 1970.
bool is_epoch_stamp(const ColumnProfile& profile);

class Bookkeeping {
 public:
  /// `time` may be null.
  Bookkeeping(const Table& table, const Column* time, const ValueReader& values, const DataSettings& settings)
      : table_(table), time_(time), values_(values), settings_(settings) {}

  /// Such as "a counter", for a column of the table; empty for what may be a measurement.
  std::string_view kind_of(const Column& column);

 private:
  /// Null past either end of the table.
  const Column* neighbour(const Column& column, std::ptrdiff_t offset) const;
  bool is_part_of_second(const Column& column, const ColumnProfile& profile) const;
  bool rates_a_point(const Column* column) const;
  bool is_likelihood(const Column& column, const ColumnProfile& profile) const;

  const Table& table_;
  const Column* time_;
  const ValueReader& values_;
  const DataSettings& settings_;
  std::optional<std::vector<double>> times_;  ///< Read when first needed.
};

}  // namespace amore
