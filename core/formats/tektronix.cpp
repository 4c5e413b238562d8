// Each channel takes six columns: the names of the settings, their values and their units, then the times and the
// samples, then a gap. The settings fill only the first rows, and there is no header.
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/error.hpp"
#include "core/formats/text.hpp"
#include "core/names.hpp"

namespace amore {

void apply_tektronix_settings(Table& table) {
  constexpr std::size_t kSettingRows = 32;
  std::vector<Column>& columns = table.columns;
  const std::size_t rows = table.rows();
  Table waves;
  for (std::size_t j = 0; j + 4 < columns.size(); ++j) {
    const auto setting = [&](std::string_view key) {
      for (std::size_t row = 0; row < std::min(rows, kSettingRows); ++row) {
        if (lower_case(columns[j].text(row)) == key) return columns[j + 1].spelling(row);
      }
      return std::string();
    };
    const std::string length = setting("record length"), source = setting("source");
    if (length.empty() || setting("sample interval").empty()) continue;
    Column &times = columns[j + 3], &samples = columns[j + 4];
    samples.name = source.empty() ? fmt::format("CH{}", std::max<std::size_t>(waves.columns.size(), 1)) : source;
    samples.unit = setting("vertical units");
    times.name = "time";
    times.unit = setting("horizontal units");
    times.named = samples.named = true;
    if (waves.columns.empty()) waves.time_column = waves.add_column(times);
    for (std::size_t row = 0; row < rows && waves.columns.size() > 1; ++row) {
      if (times.empty(row) || times.number(row) == waves.columns[0].number(row)) continue;
      throw InputError(fmt::format("{}: {} has other times than {}; save each to a file of its own", table.place(row),
                                   in_quotes(samples.name), in_quotes(waves.columns[1].name)));
    }
    if (length != std::to_string(rows) && waves.columns.size() == 1) {
      table.notes.warnings.push_back(
          fmt::format("{}: {} rows, but the record length is {}", table.source(), rows, in_quotes(length)));
    }
    waves.add_column(samples);
    j += 4;
  }
  if (waves.columns.empty()) return;
  table.columns = std::move(waves.columns);
  table.time_column = waves.time_column;
  table.notes.facts.emplace_back("Layout: Tektronix; the settings beside the samples gave the names and units");
}

}  // namespace amore
