#include "core/formats/wav.hpp"

#include <fmt/core.h>
#include <sndfile.h>

#include <array>
#include <memory>

#include "core/error.hpp"
#include "core/io/shared_library.hpp"

#define SNDFILE_CALL(symbol) AMORE_SYMBOL(sndfile, symbol)

namespace amore {
namespace {

/// libsndfile reads what there is of a file that is shorter than its header says, and tells only its log.
bool is_cut_short(SNDFILE* file) {
  std::array<char, 4096> log{};
  SNDFILE_CALL(sf_command)(file, SFC_GET_LOG_INFO, log.data(), log.size() - 1);
  const std::string_view text = log.data();
  const std::size_t at = text.find("\ndata : ");
  return at != text.npos && text.substr(at, text.find('\n', at + 1) - at).find("should be") != text.npos;
}

}  // namespace

Table read_wav(const std::filesystem::path& path) {
  const std::string name = path.string();
  SF_INFO info{};
  const std::unique_ptr<SNDFILE, decltype(sf_close)*> file(SNDFILE_CALL(sf_open)(path.c_str(), SFM_READ, &info),
                                                           SNDFILE_CALL(sf_close));
  if (file == nullptr)
    throw InputError(fmt::format("{}: the WAV file cannot be read: {}", name, SNDFILE_CALL(sf_strerror)(nullptr)));
  check_table_size(static_cast<double>(info.frames), info.channels + 1, name);

  Table table{.files = {name}, .origins = {{}}, .time_column = "time"};
  table.columns.emplace_back(table.time_column).unit = "s";
  for (int channel = 1; channel <= info.channels; ++channel)
    table.columns.emplace_back(fmt::format("channel{}", channel));
  constexpr sf_count_t kBatch = 4096;
  std::vector<double> samples(kBatch * info.channels);
  while (const sf_count_t frames = SNDFILE_CALL(sf_readf_double)(file.get(), samples.data(), kBatch)) {
    for (sf_count_t frame = 0; frame < frames; ++frame) {
      table.columns[0].add(static_cast<double>(table.rows()) / info.samplerate);
      for (int channel = 0; channel < info.channels; ++channel)
        table.columns[channel + 1].add(samples[frame * info.channels + channel]);
    }
  }
  table.notes.facts.push_back(fmt::format("Format: WAV at {} Hz, with full scale as 1", info.samplerate));
  if (is_cut_short(file.get()))
    table.notes.warnings.push_back(name + ": the file is shorter than its header says; read what there is");
  return table;
}

}  // namespace amore
