#pragma once

#include <cstddef>
#include <set>
#include <string>
#include <vector>

#include "core/data_settings.hpp"
#include "core/io/lines.hpp"
#include "core/table/cells.hpp"
#include "core/table/layout.hpp"
#include "core/table/table.hpp"

namespace amore {

/// Reads a text table row by row.
class RowReader {
 public:
  enum class Pace {
    file,  ///< Works the layout out from the first thousand lines.
    live,  ///< From the lines up to the first row, since the next may be long in coming.
  };

  RowReader(ByteSource source, const std::string& name, const DataSettings& settings, Pace pace);

  /// The named columns, with no rows yet.
  Table start_table() const;
  /// Adds the next row to such a table. False at the end.
  bool add_row(Table& table);
  /// Says how the text was read, and what was skipped.
  void add_notes(Notes& notes) const;

 private:
  void read_head(const DataSettings& settings, Pace pace);
  bool next_line(Line& line);
  bool add_plain_row(std::string_view text, Table& table);
  bool is_row(const Line& line, const std::vector<std::string_view>& cells);
  void add_cell(std::string_view cell, const ColumnFormat& format, std::size_t line, Column& column) const;

  std::string name_;
  LineReader lines_;
  std::vector<HeadLine> head_;
  Layout layout_;
  CellSplitter splitter_{','};
  std::size_t next_in_head_ = 0;
  std::set<std::string, std::less<>> headings_;  ///< The lines above the data, which come again in joined files.
  std::vector<double> plain_;                    ///< [column]; empty if no row can be plain.
  std::size_t skipped_ = 0;
  HeadLine first_skipped_;
};

/// A whole text table.
Table read_delimited(ByteSource source, const std::string& name, const DataSettings& settings);

}  // namespace amore
