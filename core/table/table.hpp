#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace amore {

inline constexpr double kEmptyCell = std::numeric_limits<double>::quiet_NaN();

/// One column of cells. A cell is empty, a number or text. A number keeps its text too where a double would lose
/// something, as for `007` or a time in nanoseconds since 1970. A column of plain numbers takes 8 bytes a row.
/// Words such as NaN and n/a are text here, since only a column's role tells whether they stand for nothing.
class Column {
 public:
  /// Turns a column of sample numbers into time.
  struct Sampling {
    double start = 0;
    double step = 1;
  };

  Column() = default;
  explicit Column(std::string column_name, std::vector<double> numbers = {});

  std::string name;
  std::string unit;
  bool named = true;  ///< False if the file gave no name, so that the reader made one up.
  std::string array;  ///< The array that this is one of several columns of.
  std::optional<Sampling> sampling;
  std::string absent_from;  ///< One of several files that lacks this column.

  std::size_t size() const { return numbers_.size(); }
  /// NaN for an empty cell and for text.
  double number(std::size_t row) const { return numbers_[row]; }
  /// Empty for an empty cell and for a plain number.
  std::string_view text(std::size_t row) const {
    if (row >= ends_.size()) return {};
    const std::size_t begin = row == 0 ? 0 : ends_[row - 1];
    return std::string_view(texts_).substr(begin, ends_[row] - begin);
  }
  /// The text, or else the number in the fewest digits that keep it.
  std::string spelling(std::size_t row) const;

  bool empty(std::size_t row) const { return std::isnan(number(row)) && text(row).empty(); }
  /// A column of these rows.
  Column select(std::span<const std::size_t> rows) const;

  void add(double number) { numbers_.push_back(number); }
  void add(double number, std::string_view text);
  void add_text(std::string_view text) { add(kEmptyCell, text); }
  void add_from(const Column& other, std::size_t row) { add(other.number(row), other.text(row)); }
  void add_integer(std::int64_t number);
  /// Drops the last rows, or adds empty ones.
  void resize(std::size_t rows);

 private:
  std::vector<double> numbers_;
  std::string texts_;              ///< All texts, end to end.
  std::vector<std::size_t> ends_;  ///< [row], up to the last row that has text.
};

/// What a reader tells the user.
struct Notes {
  std::vector<std::string> facts;     ///< How the file was read.
  std::vector<std::string> warnings;  ///< What was skipped, changed or guessed.
};

/// Columns of equal length, as any reader gives them and before they have roles.
struct Table {
  /// From `row` on, the rows come from consecutive lines of one file.
  struct Origin {
    std::size_t row = 0;
    std::size_t file = 0;
    std::size_t line = 0;  ///< 0 in a file that has no lines.
  };

  std::vector<Column> columns;
  std::vector<std::string> files;  ///< For messages.
  std::vector<Origin> origins;
  /// Names of columns whose role the reader knows, as it does for those that it made from the axes of an array.
  std::string file_column;
  std::string series_column;
  std::string object_column;
  std::string time_column;
  Notes notes;

  std::size_t rows() const { return columns.empty() ? 0 : columns.front().size(); }
  /// Adds a column, under a name that no other has, and returns that name.
  std::string add_column(Column column);
  /// Notes that `row`, which follows all rows noted so far, comes from this line.
  void add_origin(std::size_t row, std::size_t line, std::size_t file = 0);
  /// The file and line of a row, and which row of that file it is if it has no lines.
  Origin origin(std::size_t row) const;
  /// Adds the rows of another table, whose columns are matched by name, but not its origins or notes.
  void append(const Table& part);
  /// "run.csv", for messages.
  std::string source() const;
  /// "run.csv, line 12", for messages.
  std::string place(std::size_t row) const;
};

/// Throws InputError, about `subject`, if a table of this size is past the limits.
void check_table_size(double rows, double columns, const std::string& subject);

}  // namespace amore
