#include "core/recording/share.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "core/error.hpp"
#include "core/io/input.hpp"
#include "core/table/read.hpp"

namespace amore {
namespace {

/// The rows at which a share can start: each opens a scene, and has the same rows before it in the input as in the
/// data.
std::vector<std::size_t> share_starts(const Recording& recording) {
  const std::vector<Series>& series = recording.data.series;
  std::vector<std::size_t> starts;
  std::size_t input_row = 0, reach = 0;
  for (std::size_t s = 0; s < series.size(); ++s) {
    for (; input_row < series[s].begin; ++input_row)
      reach = std::max<std::size_t>(reach, recording.data_row[input_row] + 1);
    if (reach == input_row && (s == 0 || series[s].scene != series[s - 1].scene)) starts.push_back(input_row);
  }
  return starts;
}

Recording keep_rows(Recording recording, std::size_t first, std::size_t end) {
  std::vector<Series> kept = recording.data.series;
  std::erase_if(kept, [&](const Series& series) { return series.begin < first || series.begin >= end; });
  recording.data = subset(recording.data, kept);
  const auto cut = [&](auto& values) {
    if (!values.empty()) values = std::vector(values.begin() + first, values.begin() + end);
  };
  cut(recording.labels);
  cut(recording.data_row);
  for (std::uint32_t& row : recording.data_row) row -= first;
  for (Column& key : recording.keys) {
    Column part(key.name);
    for (std::size_t row = first; row < end; ++row) part.add(key.number(row), key.text(row));
    key = std::move(part);
  }
  return recording;
}

Recording share_by_rows(Recording recording, const Team& team) {
  const std::size_t rows = recording.data.rows();
  std::vector<std::size_t> starts = share_starts(recording);
  if (starts.size() < team.size()) {
    recording.notes.warnings.push_back(
        fmt::format("only {} of the {} ranks can get rows: a rank takes whole series, whose rows must come together in "
                    "the input",
                    starts.size(), team.size()));
  }
  starts.push_back(rows);
  const auto start_of = [&](std::size_t rank) {
    return *std::ranges::lower_bound(starts, (rows * rank + team.size() - 1) / team.size());
  };
  return keep_rows(std::move(recording), start_of(team.rank()), start_of(team.rank() + 1));
}

Recording share_by_files(const DataSettings& settings, const Team& team) {
  Recording recording = make_recording(read_tables(settings, team), settings, team);
  std::vector<std::string> keys;
  keys.reserve(recording.keys.size());
  for (const Column& key : recording.keys) keys.push_back(key.name);
  const std::vector<std::string> choices = team.unite(std::vector{fmt::format("{}", fmt::join(keys, ", "))});
  if (choices.size() > 1) {
    throw InputError(fmt::format("the ranks' files are keyed by different columns ({}); set data.time and data.series",
                                 fmt::join(choices, " and ")));
  }
  return recording;
}

}  // namespace

Recording read_share(const DataSettings& settings, const Team& team) {
  if (team.size() == 1) return read_recording(settings);
  // Which columns are states shows only in all the files together, and files that are objects need one another.
  const bool by_files =
      !settings.states.empty() && settings.object != "file" && expand_patterns(settings.paths).size() >= team.size();
  Recording recording = by_files ? share_by_files(settings, team) : share_by_rows(read_recording(settings), team);
  recording.data.team = &team;
  recording.notes.warnings = team.unite(recording.notes.warnings);
  recording.notes.facts.push_back(
      fmt::format("Rows held by each rank: {}", fmt::join(team.each(recording.data.rows()), ", ")));
  return recording;
}

}  // namespace amore
