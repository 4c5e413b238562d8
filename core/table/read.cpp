#include "core/table/read.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <set>
#include <utility>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/io/input.hpp"
#include "core/names.hpp"
#include "core/table/arrays.hpp"
#include "core/table/bvh.hpp"
#include "core/table/delimited.hpp"

namespace amore {
namespace {

void refuse_other_formats(std::string_view start, const std::string& name) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 7> kFormats{{
      {"\xD0\xCF\x11\xE0", "an Excel workbook; save the sheet as CSV"},
      {"PAR1", "a Parquet file; save it as CSV or as a NumPy array"},
      {"\x89HDF", "an HDF5 file; save the arrays as .npz or .mat"},
      {"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it, or use gzip"},
      {"\xFD\x37zXZ", "compressed with xz; unpack it, or use gzip"},
      {"BZh9", "compressed with bzip2; unpack it, or use gzip"},
      {"%PDF-", "a PDF document; save the table as CSV"},
  }};
  for (const auto& [magic, advice] : kFormats) {
    if (start.starts_with(magic)) throw InputError(fmt::format("{} is {}", name, advice));
  }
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
  if (start.starts_with("PK\x03\x04")) return array_table(open_npz(path), settings);
  // Version 4 has no mark of its own.
  if ((start.starts_with("MATLAB ") || lower_case(name).ends_with(".mat")) && start.find('\0') != std::string::npos) {
    return array_table(open_matlab(path), settings);
  }
  refuse_other_formats(start, name);
  return read_delimited(std::move(source), name, settings);
}

void append_table(Table part, Table& whole) {
  const std::size_t rows = whole.rows();
  std::vector<bool> filled(whole.columns.size());
  for (Column& column : part.columns) {
    // By the exact name first, since a table may have both t and T.
    auto match = std::ranges::find(whole.columns, column.name, &Column::name);
    if (match == whole.columns.end()) {
      match = std::ranges::find_if(whole.columns, [&](const Column& other) {
        return fold(other.name) == fold(column.name) &&
               std::ranges::count(part.columns, other.name, &Column::name) == 0;
      });
    }
    const std::size_t j = match - whole.columns.begin();
    if (match == whole.columns.end()) {
      whole.columns.emplace_back(column.name).absent_from = whole.files.front();
      whole.columns.back().resize(rows);
      filled.push_back(false);
    }
    Column& target = whole.columns[j];
    if (filled[j]) continue;
    filled[j] = true;
    if (!target.unit.empty() && !column.unit.empty() && target.unit != column.unit) {
      throw InputError(fmt::format("{}: column {} is in {}, but in {} in {}", part.source(), in_quotes(column.name),
                                   in_quotes(column.unit), in_quotes(target.unit), whole.files.front()));
    }
    for (std::size_t row = 0; row < column.size(); ++row) target.add(column.number(row), column.text(row));
  }
  for (std::size_t j = 0; j < filled.size(); ++j) {
    if (filled[j]) continue;
    whole.columns[j].absent_from = part.source();
    whole.columns[j].resize(rows + part.rows());
  }
  for (const Table::Origin& origin : part.origins)
    whole.origins.push_back({rows + origin.row, whole.files.size(), origin.line});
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
      append_table(std::move(part), whole);
    }
  }
  // Where each file is one object, it is their folder that holds a recording.
  if (files_are_objects && std::ranges::count(whole.columns, files.name, &Column::name) == 0) {
    whole.columns.push_back(std::exchange(files, std::move(folders)));
  }
  while (std::ranges::count(whole.columns, files.name, &Column::name) > 0) files.name += '_';
  whole.file_column = files.name;
  whole.columns.push_back(std::move(files));
  return whole;
}

}  // namespace amore
