#pragma once

#include <cstddef>
#include <map>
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

  RowReader(LineReader lines, const DataSettings& settings, Pace pace);

  /// The named columns, with no rows yet.
  Table start_table() const;
  /// Adds the next row to such a table. False at the end.
  bool add_row(Table& table);
  /// Says how the text was read, and what was skipped.
  void add_notes(Notes& notes) const;

 private:
  /// Rows of one width that lack their last cells. A run of them shows that the writer leaves empty cells off.
  struct ShortRows {
    std::string complaint;  ///< About the first.
    std::size_t line = 0;
    bool usual = false;
  };

  void read_head(const DataSettings& settings);
  bool add_plain_row(std::string_view text, Table& table);
  bool is_row(const Line& line, const std::vector<std::string_view>& cells);
  void add_cell(std::string_view cell, const ColumnFormat& format, std::size_t line, Column& column) const;

  LineReader lines_;
  Pace pace_;
  Layout layout_;
  CellSplitter splitter_{','};
  std::set<std::string, std::less<>> headings_;  ///< The lines above the data, which come again in joined files.
  std::vector<double> plain_;                    ///< [column]; empty if no row can be plain.
  std::size_t skipped_ = 0;
  HeadLine first_skipped_;
  std::map<std::size_t, ShortRows> short_rows_;  ///< By width.
  std::size_t last_width_ = 0, run_ = 0;         ///< The last row's cells, and how many rows in a run had as many.
};

/// A whole text table.
Table read_delimited(LineReader lines, const DataSettings& settings);

/// Warns if the text from `line` on was not UTF-8.
void note_encoding(const LineReader& lines, std::size_t line, Notes& notes);

}  // namespace amore
