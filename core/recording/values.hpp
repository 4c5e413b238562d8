// From a table's cells to the numbers and identities that a role needs.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "core/data_settings.hpp"
#include "core/table/dates.hpp"
#include "core/table/table.hpp"

namespace amore {

/// Reads cells as numbers, with NaN for those that stand for nothing.
class ValueReader {
 public:
  ValueReader(const Table& table, const DataSettings& settings);

  bool missing(const Column& column, std::size_t row) const {
    return !is_plain(column.number(row)) && is_missing(column, row);
  }
  /// Throws InputError on other text.
  double value(const Column& column, std::size_t row) const {
    if (missing(column, row)) return kEmptyCell;
    if (std::isnan(column.number(row))) {
      fail(column, row, "is not a number; if it stands for an empty cell, list it in data.missing");
    }
    return column.number(row);
  }
  /// Throws an InputError that gives the cell's place and text, and then the complaint.
  [[noreturn]] void fail(const Column& column, std::size_t row, std::string_view complaint) const;

 private:
  bool is_plain(double number) const { return std::isfinite(number) && missing_numbers_.empty(); }
  bool is_missing(const Column& column, std::size_t row) const;

  const Table& table_;
  std::vector<std::string> missing_texts_;
  std::vector<double> missing_numbers_;
};

/// Numbers a column's distinct cells in the order they are met.
class Identities {
 public:
  explicit Identities(const Column& column) : column_(column) {}

  std::uint32_t of(std::size_t row);
  /// [identity]
  const std::vector<std::string>& names() const { return names_; }

 private:
  const Column& column_;
  std::unordered_map<std::string, std::uint32_t> index_;
  std::vector<std::string> names_;
  std::optional<std::size_t> last_row_;
  std::uint32_t last_ = 0;
};

inline bool same_cell(const Column& column, std::size_t a, std::size_t b) {
  return column.text(a) == column.text(b) &&
         (column.number(a) == column.number(b) || (std::isnan(column.number(a)) && std::isnan(column.number(b))));
}

/// Reads a column as time, row after row. Dates become days, and clock times seconds, since the first row. So do
/// large numbers, such as nanoseconds since 1970, in their own unit and before they are rounded to doubles.
class TimeReader {
 public:
  /// `dates` is a column that holds the day of each time, or null. The rows that the columns have now settle how
  /// they are read.
  TimeReader(const Column& times, const Column* dates, const ValueReader& values, const DataSettings& settings);

  /// NaN for an empty cell.
  double at(std::size_t row);
  /// Such as "in seconds since '12:00:00'"; empty for plain numbers.
  const std::string& meaning() const { return meaning_; }

 private:
  enum class Form { numbers, large_numbers, days, seconds };
  /// In whole units and a fraction, so that a difference of two is exact.
  struct Stamp {
    std::int64_t whole = 0;
    double fraction = 0;
  };

  void choose_form(std::size_t row);
  void choose_date_order(const DataSettings& settings);
  Moment moment(const Column& column, std::size_t row) const;
  std::int64_t day_number(const Date& date, const Column& column, std::size_t row);
  Stamp large_number(std::size_t row) const;
  Stamp calendar_stamp(std::size_t row);

  const Column& times_;
  const Column* dates_;
  const ValueReader& values_;
  std::optional<Form> form_;
  std::optional<bool> month_first_;
  std::optional<Date> only_date_;  ///< While the order is unknown: the one date so far.
  std::optional<Stamp> origin_;
  std::int64_t last_clock_ = 0;
  std::int64_t wrapped_ = 0;  ///< The seconds in the midnights passed by a clock with no date.
  std::string meaning_;
};

}  // namespace amore
