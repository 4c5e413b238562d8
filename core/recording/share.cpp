#include "core/recording/share.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "core/error.hpp"
#include "core/io/input.hpp"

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

Recording share_by_rows(Recording recording, const Communicator& comm) {
  const std::size_t rows = recording.data.rows();
  std::vector<std::size_t> starts = share_starts(recording);
  if (starts.size() < comm.size()) {
    recording.notes.warnings.push_back(
        fmt::format("only {} of the {} ranks can get rows: a rank takes whole series, whose rows must come together in "
                    "the input",
                    starts.size(), comm.size()));
  }
  // Each rank takes the start nearest to its due that leaves one for each rank after it.
  std::vector<std::size_t> cuts(comm.size() + 1, rows);
  const std::size_t sharers = std::min(comm.size(), starts.size());
  auto start = starts.begin();
  for (std::size_t rank = 0; rank < sharers; ++rank) {
    const auto off = [due = rows * rank / sharers](std::size_t row) { return std::max(row, due) - std::min(row, due); };
    start = std::ranges::min_element(start, starts.end() - static_cast<std::ptrdiff_t>(sharers - 1 - rank), {}, off);
    cuts[rank] = *start++;
  }
  return keep_rows(std::move(recording), cuts[comm.rank()], cuts[comm.rank() + 1]);
}

/// Nothing unless every rank reads its files, and all to the same meaning. What one rank cannot settle, or finds wrong,
/// may be plain from all the files together.
std::optional<Recording> share_by_files(const DataSettings& settings, const Communicator& comm) {
  std::optional<Recording> recording;
  try {
    recording = read_recording(settings, comm);
  } catch (const InputError&) {
    recording.reset();
  }
  if (comm.any(!recording) || comm.unite(std::vector{recording->meaning}).size() > 1) return std::nullopt;
  recording->notes.facts = comm.unite(recording->notes.facts);
  return recording;
}

}  // namespace

Recording read_share(const DataSettings& settings, const Communicator& comm) {
  if (comm.size() == 1) return read_recording(settings);
  const std::vector<std::filesystem::path> files = expand_patterns(settings.paths);
  for (const std::filesystem::path& file : files) {
    if (std::error_code absent; std::filesystem::is_other(file, absent)) {
      throw InputError(file.string() + " is a stream, which several ranks cannot read; save it as a file");
    }
  }
  // Which columns are states shows only in all the files together, and files that are objects need one another.
  const bool by_files = !settings.states.empty() && settings.object != "file" && files.size() >= comm.size();
  std::optional<Recording> own = by_files ? share_by_files(settings, comm) : std::nullopt;
  Recording recording = own ? std::move(*own) : share_by_rows(read_recording(settings), comm);
  if (by_files && !own) {
    recording.notes.warnings.emplace_back("the ranks' files differ in their columns or labels, so each rank read all");
  }
  recording.data.comm = &comm;
  recording.notes.warnings = comm.unite(recording.notes.warnings);
  recording.notes.facts.push_back(
      fmt::format("Rows held by each rank: {}", fmt::join(comm.each(recording.data.rows()), ", ")));
  return recording;
}

}  // namespace amore
