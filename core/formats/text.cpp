#include "core/formats/text.hpp"

#include <utility>

#include "core/table/delimited.hpp"

namespace amore {

Table read_text_table(ByteSource source, const std::string& name, const DataSettings& settings) {
  constexpr std::size_t kTellingLines = 200;
  LineReader lines(std::move(source), name, settings.encoding);
  while (lines.head().size() < kTellingLines && lines.extend_head()) {
  }
  if (!settings.header_line && !settings.first_line) {
    if (auto table = read_labview(lines)) return std::move(*table);
    if (auto table = read_vicon(lines, settings)) return std::move(*table);
    if (auto table = read_pairs(lines, settings)) return std::move(*table);
  }
  Table table = read_delimited(std::move(lines), settings);
  apply_tektronix_settings(table);
  return table;
}

}  // namespace amore
