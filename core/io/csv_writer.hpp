#pragma once

#include <concepts>
#include <cstdint>
#include <string>
#include <string_view>

#include "core/io/byte_sink.hpp"

namespace amore {

/// Writes a table cell by cell, and hands each finished row to the sink.
class CsvWriter {
 public:
  explicit CsvWriter(ByteSink sink);

  /// Quoted where needed. Text that a spreadsheet would run as a formula gets a leading apostrophe.
  CsvWriter& text(std::string_view text);
  /// In the fewest digits that read back to the same bits. NaN is an empty cell.
  CsvWriter& number(double number);
  CsvWriter& number(float number);
  CsvWriter& number(std::integral auto number) { return integer(static_cast<std::int64_t>(number)); }
  void end_row();

 private:
  CsvWriter& integer(std::int64_t number);
  CsvWriter& cell(std::string_view text);

  ByteSink sink_;
  std::string row_;  ///< Each cell so far, with a comma after it.
};

}  // namespace amore
