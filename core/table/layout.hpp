#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "core/data_settings.hpp"
#include "core/io/lines.hpp"
#include "core/table/table.hpp"

namespace amore {

/// What the mark stands for in a number such as 1,234 or 1.234.
enum class MarkUse { decimal, thousands, unclear };

struct ColumnFormat {
  bool values = false;  ///< Whether it holds numbers or times, rather than text or nothing.
  MarkUse point = MarkUse::decimal;
  MarkUse comma = MarkUse::unclear;
};

/// How a text table is laid out.
struct Layout {
  char separator = ',';
  bool decimal_comma = false;
  std::size_t first = 0;        ///< The index in the head of the first row of data.
  std::size_t header_line = 0;  ///< The line of the names, or 0.
  std::size_t units_line = 0;
  std::size_t needed = 0;  ///< A row must have so many cells. Those after them are text, and may be left off.
  std::vector<ColumnFormat> formats;  ///< [column]
  std::vector<Column> columns;        ///< Named, and empty.
};

/// Whether a cell is a number, a date or a time.
bool is_value(std::string_view cell);

/// The separator that the job or a `sep=` line names, or else the one that leaves the most text in values.
char find_separator(std::span<const HeadLine> head, const DataSettings& settings);

/// Throws InputError, about `name`, if there is no table.
Layout find_layout(std::span<const HeadLine> head, const DataSettings& settings, const std::string& name);

}  // namespace amore
