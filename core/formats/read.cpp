#include "core/formats/read.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <set>
#include <utility>

#include "core/error.hpp"
#include "core/formats/arrays.hpp"
#include "core/formats/bvh.hpp"
#include "core/formats/python.hpp"
#include "core/formats/text.hpp"
#include "core/formats/wav.hpp"
#include "core/formats/workbook.hpp"
#include "core/io/encoding.hpp"
#include "core/io/input.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

constexpr std::string_view kHdf5Magic = "\x89HDF\r\n";

void refuse_other_formats(std::string_view start, const std::string& name, const DataSettings& settings) {
  constexpr std::string_view kPickle =
      "a Python pickle, which could run any code and is never opened; save the table as CSV or Parquet";
  constexpr std::array<std::pair<std::string_view, std::string_view>, 12> kFormats{{
      {"\xD0\xCF\x11\xE0", "an old or encrypted Excel workbook; save it as .xlsx or CSV"},
      {"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it, or use gzip"},
      {"\xFD\x37zXZ", "compressed with xz; unpack it, or use gzip"},
      {"BZh9", "compressed with bzip2; unpack it, or use gzip"},
      {"%PDF-", "a PDF document; save the table as CSV"},
      {"ARROW1", "an Arrow or Feather file; save it as Parquet or CSV"},
      {"SQLite format 3", "an SQLite database; export the table as CSV, or a ROS 2 bag as MCAP"},
      {"#ROSBAG V", "a ROS 1 bag; export a topic with `rostopic echo -p`"},
      {"\x80\x02", kPickle},
      {"\x80\x03", kPickle},
      {"\x80\x04", kPickle},
      {"\x80\x05", kPickle},
  }};
  for (const auto& [magic, advice] : kFormats) {
    if (start.starts_with(magic)) throw InputError(fmt::format("{} is {}", name, advice));
  }
  // Loggers leave NUL bytes in text, and terminals their escapes, but hardly any other control characters.
  const auto is_control = [](unsigned char c) {
    return c > 0 && c < ' ' && (c < '\t' || c > '\r') && c != 0x1A && c != 0x1B;
  };
  const std::size_t controls = std::ranges::count_if(start, is_control);
  const std::size_t others = start.size() - std::ranges::count(start, '\0');
  if (settings.encoding.empty() && settings.separator.empty() && wide_encoding(start).empty() &&
      25 * controls > others) {
    throw InputError(
        name +
        " is not text, and not in a format that AMORE reads; export it as CSV. If it is text, set data.encoding");
  }
}

/// HDF5 may start after a block of the writer's own, whose size is a power of two.
bool has_hdf5_after_block(const std::filesystem::path& path) {
  if (!std::filesystem::is_regular_file(path)) return false;
  std::ifstream file(path, std::ios::binary);
  std::string magic(kHdf5Magic.size(), '\0');
  for (std::streamoff at = 512; file.seekg(at).read(magic.data(), std::ssize(magic)); at *= 2) {
    if (magic == kHdf5Magic) return true;
  }
  return false;
}

Table read_table(const std::filesystem::path& path, const DataSettings& settings) {
  const std::string name = path.string();
  ByteSource source = open_file(path);
  const std::string start = peek_bytes(source);
  if (lower_case(name).ends_with(".bvh") || lower_case(name).ends_with(".bvh.gz")) {
    return read_bvh(source, name, settings.frame_rate);
  }
  if (settings.frame_rate) throw InputError(name + " is not a .bvh file, so data.frame_rate does not apply");
  if (start.starts_with("\x93NUMPY")) return array_table(open_npy(source, name), settings);
  if (start.starts_with("PK\x03\x04")) {
    const Archive archive = open_zip(path);
    return is_workbook(archive) ? read_workbook(archive, name, settings)
                                : array_table(open_npz(archive, name), settings);
  }
  const bool binary = start.find('\0') != std::string::npos;
  const bool hdf5 = start.starts_with(kHdf5Magic) || (binary && has_hdf5_after_block(path));
  // Version 4 has no mark of its own.
  if (hdf5 || (binary && (start.starts_with("MATLAB ") || lower_case(name).ends_with(".mat")))) {
    const ArrayFile file = hdf5 ? open_hdf5(path, start.starts_with("MATLAB ")) : open_matlab(path);
    std::optional<Table> result = modelica_table(file, settings);
    return result ? std::move(*result) : array_table(file, settings);
  }
  if (start.find("WAVE") == 8 && (start.starts_with("RIF") || start.starts_with("RF64"))) return read_wav(path);
  if (auto table = read_through_python(start, path, settings)) return std::move(*table);
  refuse_other_formats(start, name, settings);
  return read_text_table(std::move(source), name, settings);
}

void append_file(Table part, Table& whole) {
  for (const Table::Origin& origin : part.origins)
    whole.origins.push_back({whole.rows() + origin.row, whole.files.size(), origin.line});
  whole.append(part);
  whole.files.push_back(part.source());
  std::ranges::move(part.notes.warnings, std::back_inserter(whole.notes.warnings));
}

/// Each file has its own start and step, so its sample numbers become times before it is joined to others.
Table with_sampling_applied(Table table) {
  for (Column& column : table.columns) {
    if (!column.sampling) continue;
    Column times(column.name);
    for (std::size_t row = 0; row < column.size(); ++row) {
      times.add(column.sampling->start + column.sampling->step * column.number(row), column.text(row));
    }
    times.sampling = Column::Sampling{};
    column = std::move(times);
  }
  return table;
}

}  // namespace

Table read_tables(const DataSettings& settings, const Communicator& comm) {
  const std::vector<std::filesystem::path> paths = expand_patterns(settings.paths);
  if (paths.empty()) throw InputError("data.path names no file");
  if (settings.separator.size() > 1)
    throw InputError("data.separator must be one character, not " + in_quotes(settings.separator));
  if (!settings.decimal.empty() && settings.decimal != "." && settings.decimal != ",") {
    throw InputError(R"(data.decimal must be "." or ",", not )" + in_quotes(settings.decimal));
  }
  if (paths.size() == 1) return read_table(paths[0], settings);

  std::set<std::filesystem::path> distinct, file_names;
  for (const auto& path : paths) {
    if (!distinct.insert(path.lexically_normal()).second)
      throw InputError("data.path names " + path.string() + " twice");
    file_names.insert(path.filename());
  }
  Table whole;
  Column files("file");
  Column folders("folder");
  const bool files_are_objects = settings.object == files.name;
  for (std::size_t i = paths.size() * comm.rank() / comm.size(); i < paths.size() * (comm.rank() + 1) / comm.size();
       ++i) {
    const std::filesystem::path& path = paths[i];
    Table part = with_sampling_applied(read_table(path, settings));
    const bool by_name = files_are_objects || file_names.size() == paths.size();
    const std::string label = repair_utf8((by_name ? path.filename() : path).string());
    const std::string folder = repair_utf8((path.parent_path() / "").string());
    for (std::size_t row = 0; row < part.rows(); ++row) {
      files.add_text(label);
      if (files_are_objects) folders.add_text(folder.empty() ? "./" : folder);
    }
    if (whole.files.empty()) {
      whole = std::move(part);
    } else {
      append_file(std::move(part), whole);
    }
  }
  // Where each file is one object, it is their folder that holds a recording.
  if (files_are_objects && std::ranges::count(whole.columns, files.name, &Column::name) == 0) {
    whole.columns.push_back(std::exchange(files, std::move(folders)));
  }
  whole.file_column = whole.add_column(std::move(files));
  return whole;
}

}  // namespace amore
