#include "core/table/delimited.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <utility>

#include "core/error.hpp"
#include "core/names.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

constexpr std::size_t kHeadLines = 1000;
/// So many short rows in a run are the writer's habit, and not cells that were lost.
constexpr std::size_t kUsualRun = 3;
constexpr std::size_t kMostFooterRows = 20;

/// The places of the lines so far that have as many cells as the last, up to each one's last that is not empty.
std::vector<std::size_t> as_wide_as_last(std::span<const HeadLine> head, const DataSettings& settings) {
  CellSplitter splitter(find_separator(head.last(1), settings));
  const auto width = [&](const HeadLine& line) {
    const auto& cells = splitter.split(line.text);
    return std::pair(
        cells.size(),
        std::ranges::find_if_not(cells.rbegin(), cells.rend(), &std::string_view::empty).base() - cells.begin());
  };
  const auto last = width(head.back());
  std::vector<std::size_t> places;
  for (std::size_t i = 0; i + 1 < head.size(); ++i) {
    if (const auto own = width(head[i]); own.first == last.first || own.second == last.second) places.push_back(i);
  }
  return places;
}

/// Whether the last line so far is a row, and not a header or a "key, value" line of a preamble.
bool ends_with_row(std::span<const HeadLine> head, const DataSettings& settings) {
  const std::string& text = head.back().text;
  if (starts_comment(trim(text))) return false;
  CellSplitter splitter(find_separator(head.last(1), settings));
  const auto& cells = splitter.split(text);
  const std::size_t values = std::ranges::count_if(cells, is_value);
  const std::size_t texts = cells.size() - values - std::ranges::count_if(cells, means_missing);
  return values > texts || values > settings.states.size();
}

std::string separator_name(char separator) {
  if (separator == ',') return "commas";
  if (separator == ';') return "semicolons";
  if (separator == '\t') return "tabs";
  return separator == ' ' ? "blanks" : in_quotes({&separator, 1});
}

/// Drops the totals and remarks that people put below a table.
void drop_footer(Table& table) {
  const auto is_footer = [&](std::size_t row) {
    bool words = false, values = false;
    for (const Column& column : table.columns) {
      const std::string_view text = column.text(row);
      if (!words && !values && is_summary_word(text) && text != column.text(row - 1)) return true;
      const bool value = !std::isnan(column.number(row)) || is_value(text);
      values |= value;
      words |= !value && !means_missing(text);
    }
    return words && !values && table.columns.size() > 1;
  };
  std::size_t rows = table.rows();
  while (rows > 1 && table.rows() - rows < kMostFooterRows && is_footer(rows - 1)) --rows;
  if (rows == table.rows()) return;
  table.notes.warnings.push_back(table.place(rows) + ": skipped the totals or remarks from here on");
  for (Column& column : table.columns) column.resize(rows);
}

}  // namespace

RowReader::RowReader(LineReader lines, const DataSettings& settings, Pace pace)
    : lines_(std::move(lines)), pace_(pace) {
  read_head(settings);
  std::vector<HeadLine> head(lines_.head().begin(), lines_.head().end());
  // A live stream's first rows may be garbled too. They lie between its last line and one as wide, and settle nothing.
  if (pace_ == Pace::live && !head.empty() && !settings.first_line) {
    if (const auto alike = as_wide_as_last(head, settings); !alike.empty())
      head.erase(head.begin() + static_cast<std::ptrdiff_t>(alike.back() + 1), head.end() - 1);
  }
  layout_ = find_layout(head, settings, lines_.name());
  splitter_ = CellSplitter(layout_.separator);
  Line line;
  for (std::size_t i = 0; i < layout_.first && lines_.next(line); ++i) headings_.emplace(line.text);
  if (std::ranges::all_of(layout_.formats,
                          [](const ColumnFormat& format) { return format.point == MarkUse::decimal; })) {
    plain_.resize(layout_.formats.size());
  }
}

void RowReader::read_head(const DataSettings& settings) {
  const std::size_t start = std::max(settings.first_line.value_or(0), settings.header_line.value_or(0));
  for (std::size_t i = 0, counted = 0; counted < kHeadLines && (i < lines_.head().size() || lines_.extend_head());
       ++i) {
    const HeadLine& line = lines_.head()[i];
    if (line.number < start) continue;
    counted += !starts_comment(line.text);
    if (pace_ != Pace::live || line.number == settings.header_line || !ends_with_row(lines_.head(), settings)) continue;
    if (counted == 1 || !as_wide_as_last(lines_.head(), settings).empty()) break;
  }
}

Table RowReader::start_table() const { return {.columns = layout_.columns, .files = {lines_.name()}}; }

/// Nearly all the time goes into rows of nothing but plain numbers, so these are read in one pass with no splitting.
bool RowReader::add_plain_row(std::string_view text, Table& table) {
  const char* at = text.data();
  const char* const end = at + text.size();
  for (std::size_t j = 0; j < plain_.size(); ++j) {
    if (j > 0 && (at == end || *at != layout_.separator)) return false;
    if (j > 0) ++at;
    while (at != end && *at == ' ') ++at;
    if (j > 0 && layout_.separator != ' ' && (at == end || *at == layout_.separator)) {
      plain_[j] = kEmptyCell;
      continue;
    }
    const auto [stop, error] = std::from_chars(at, end, plain_[j]);
    if (error != std::errc{} || !std::isfinite(plain_[j]) || needs_text({at, stop}, plain_[j])) return false;
    at = stop;
  }
  if (at != end || plain_.empty()) return false;
  for (std::size_t j = 0; j < plain_.size(); ++j) table.columns[j].add(plain_[j]);
  return true;
}

/// False for a line to skip. Throws for a row of the wrong width, whose cells cannot be trusted.
bool RowReader::is_row(const Line& line, const std::vector<std::string_view>& cells) {
  std::size_t width = cells.size();
  while (width > 0 && cells[width - 1].empty()) --width;
  if (width == 0) return line.text == "\"\"";  // The empty cell of a table of one column.
  const bool fits = cells.size() >= layout_.needed && width <= layout_.columns.size();
  const bool starts_with_values = layout_.formats[0].values;
  if (starts_comment(trim(line.text)) && (starts_with_values || !fits || std::ranges::none_of(cells, is_value)))
    return false;
  if (headings_.contains(line.text)) return false;
  const auto starts_with_words = [&] { return !means_missing(cells[0]) && !is_value(cells[0]); };
  if (fits && !(width == 1 && layout_.needed > 1 && starts_with_words())) return true;

  const bool remark =
      std::ranges::none_of(cells, is_value) || (starts_with_values && width < layout_.needed && starts_with_words());
  const bool cut_short = !line.ended && cells.size() < layout_.needed;
  if (!remark && !cut_short) {
    const bool more = cells.size() >= layout_.needed;
    const auto complaint = [&] {
      return fmt::format("{}, line {}: {} cells where the table has {}, in {}", lines_.name(), line.number,
                         more ? width : cells.size(), more ? layout_.columns.size() : layout_.needed,
                         in_quotes(line.text));
    };
    // Between blanks, any cell may be the one that is missing.
    if (more || cells.size() == 1 || layout_.separator == ' ' || pace_ == Pace::live) throw InputError(complaint());
    ShortRows& alike = short_rows_[cells.size()];
    if (alike.line == 0) alike = {complaint(), line.number};
    alike.usual |= run_ + 1 >= kUsualRun && last_width_ == cells.size();
    return true;
  }
  if (pace_ == Pace::live)
    throw InputError(
        fmt::format("{}, line {}: {} is not a whole row", lines_.name(), line.number, in_quotes(line.text)));
  if (skipped_++ == 0) first_skipped_ = {std::string(line.text), line.number};
  return false;
}

void RowReader::add_cell(std::string_view cell, const ColumnFormat& format, std::size_t line, Column& column) const {
  double value = 0;
  const char* const end = cell.data() + cell.size();
  const auto [stop, error] = std::from_chars(cell.data(), cell.data() + cell.size(), value);
  if (error != std::errc{} || stop != end || !std::isfinite(value) || format.point != MarkUse::decimal) {
    const auto number = parse_number(cell);
    if (!number) return column.add_text(cell);
    const MarkUse use = number->doubtful == 0     ? MarkUse::decimal
                        : number->doubtful == '.' ? format.point
                                                  : format.comma;
    value = use == MarkUse::thousands ? std::round(1000 * number->value) : number->value;
    if (use == MarkUse::unclear && !format.values) return column.add_text(cell);
    if (use == MarkUse::unclear) {
      throw InputError(
          fmt::format("{}, line {}, column {}: {} could be {} or {:.0f}; set data.decimal to \".\" or \",\"",
                      lines_.name(), line, in_quotes(column.name), in_quotes(cell), value, 1000 * value));
    }
  }
  column.add(value, needs_text(cell, value) ? cell : std::string_view());
}

bool RowReader::add_row(Table& table) {
  for (Line line; lines_.next(line);) {
    const std::size_t row = table.rows();
    std::size_t width = table.columns.size();
    if (!add_plain_row(line.text, table)) {
      const auto& cells = splitter_.split(line.text);
      if (!is_row(line, cells)) continue;
      width = cells.size();
      for (std::size_t j = 0; j < table.columns.size(); ++j) {
        add_cell(j < cells.size() ? cells[j] : "", layout_.formats[j], line.number, table.columns[j]);
      }
      // Rows that are filled up take far more memory than text.
      if (width < table.columns.size()) check_table_size(row, table.columns.size(), lines_.name());
    }
    run_ = std::exchange(last_width_, width) == width ? run_ + 1 : 1;
    table.add_origin(row, line.number);
    return true;
  }
  for (const auto& [width, rows] : short_rows_) {
    if (!rows.usual) throw InputError(rows.complaint);
  }
  return false;
}

void RowReader::add_notes(Notes& notes) const {
  const std::size_t first_row = lines_.head()[layout_.first].number;
  std::string fact = "separated by " + separator_name(layout_.separator);
  if (layout_.decimal_comma) fact += ", decimal commas";
  if (!lines_.encoding().empty()) fact += ", " + lines_.encoding();
  fact += layout_.header_line > 0 ? fmt::format(", names on line {}", layout_.header_line) : ", no names";
  if (layout_.units_line > 0) fact += fmt::format(", units on line {}", layout_.units_line);
  notes.facts.push_back(fmt::format("Format: {}, data from line {}", fact, first_row));

  note_encoding(lines_, layout_.header_line > 0 ? layout_.header_line : first_row, notes);
  for (const auto& [width, rows] : short_rows_) {
    notes.warnings.push_back(
        fmt::format("{}, line {}: rows such as this have only {} cells, so their last were read as empty",
                    lines_.name(), rows.line, width));
  }
  if (skipped_ > 0) {
    notes.warnings.push_back(fmt::format("{}, line {}: skipped {}, which is not a whole row{}", lines_.name(),
                                         first_skipped_.number, in_quotes(first_skipped_.text),
                                         skipped_ > 1 ? fmt::format(", and {} more such lines", skipped_ - 1) : ""));
  }
}

void note_encoding(const LineReader& lines, std::size_t line, Notes& notes) {
  if (lines.guessed_line() < line) return;
  notes.warnings.push_back(
      fmt::format("{}, line {}: not UTF-8, so read as Windows-1252; if names look wrong, set data.encoding",
                  lines.name(), lines.guessed_line()));
}

Table read_delimited(LineReader lines, const DataSettings& settings) {
  RowReader reader(std::move(lines), settings, RowReader::Pace::file);
  Table table = reader.start_table();
  while (reader.add_row(table)) {
  }
  reader.add_notes(table.notes);
  drop_footer(table);
  return table;
}

}  // namespace amore
