#include "core/table/delimited.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <utility>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

constexpr std::size_t kHeadLines = 1000;
constexpr std::size_t kHeadBytes = 2 * limits::kLineBytes.most;
constexpr std::size_t kMostFooterRows = 20;

/// Whether a number's double would lose something that tells series apart or that times need.
bool needs_text(std::string_view cell, double number) {
  const bool padded = cell.size() > 1 && cell[0] == '0' && cell[1] >= '0' && cell[1] <= '9';
  return padded || (std::abs(number) >= 1e9 && cell.size() > 15 && cell.find_first_of("eE") == std::string_view::npos);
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

RowReader::RowReader(ByteSource source, const std::string& name, const DataSettings& settings, Pace pace)
    : name_(name), lines_(std::move(source), name, settings.encoding) {
  read_head(settings, pace);
  layout_ = find_layout(head_, settings, name_);
  splitter_ = CellSplitter(layout_.separator);
  next_in_head_ = layout_.first;
  for (std::size_t i = 0; i < layout_.first; ++i) headings_.insert(head_[i].text);
  if (std::ranges::all_of(layout_.formats,
                          [](const ColumnFormat& format) { return format.point == MarkUse::decimal; })) {
    plain_.resize(layout_.formats.size());
  }
}

void RowReader::read_head(const DataSettings& settings, Pace pace) {
  const std::size_t start = std::max(settings.first_line.value_or(0), settings.header_line.value_or(0));
  std::size_t counted = 0, bytes = 0;
  for (Line line; counted < kHeadLines && bytes < kHeadBytes && lines_.next(line);) {
    head_.push_back({std::string(line.text), line.number, line.ended});
    bytes += sizeof(HeadLine) + line.text.size();
    if (line.number < start) continue;
    counted += !starts_comment(line.text);
    if (pace == Pace::live && line.number != settings.header_line && ends_with_row(head_, settings)) break;
  }
}

Table RowReader::start_table() const { return {.columns = layout_.columns, .files = {name_}}; }

bool RowReader::next_line(Line& line) {
  if (next_in_head_ == head_.size()) return lines_.next(line);
  const HeadLine& kept = head_[next_in_head_++];
  line = {kept.text, kept.number, kept.ended};
  return true;
}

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
  if (starts_comment(trim(line.text)) && (starts_with_values || !fits)) return false;
  if (headings_.contains(line.text)) return false;
  const auto starts_with_words = [&] { return !means_missing(cells[0]) && !is_value(cells[0]); };
  if (fits && !(width == 1 && layout_.needed > 1 && starts_with_words())) return true;

  const bool remark =
      std::ranges::none_of(cells, is_value) || (starts_with_values && width < layout_.needed && starts_with_words());
  const bool cut_short = !line.ended && cells.size() < layout_.needed;
  if (!remark && !cut_short) {
    const bool more = cells.size() >= layout_.needed;
    throw InputError(fmt::format("{}, line {}: {} cells where the table has {}, in {}", name_, line.number,
                                 more ? width : cells.size(), more ? layout_.columns.size() : layout_.needed,
                                 in_quotes(line.text)));
  }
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
          fmt::format("{}, line {}, column {}: {} could be {} or {:.0f}; set data.decimal to \".\" or \",\"", name_,
                      line, in_quotes(column.name), in_quotes(cell), value, 1000 * value));
    }
  }
  column.add(value, needs_text(cell, value) ? cell : std::string_view());
}

bool RowReader::add_row(Table& table) {
  for (Line line; next_line(line);) {
    const std::size_t row = table.rows();
    if (!add_plain_row(line.text, table)) {
      const auto& cells = splitter_.split(line.text);
      if (!is_row(line, cells)) continue;
      for (std::size_t j = 0; j < table.columns.size(); ++j) {
        add_cell(j < cells.size() ? cells[j] : "", layout_.formats[j], line.number, table.columns[j]);
      }
    }
    if (table.origins.empty() || table.origins.back().line + row - table.origins.back().row != line.number) {
      table.origins.push_back({.row = row, .line = line.number});
    }
    return true;
  }
  return false;
}

void RowReader::add_notes(Notes& notes) const {
  const std::size_t first_row = head_[layout_.first].number;
  std::string fact = "separated by " + separator_name(layout_.separator);
  if (layout_.decimal_comma) fact += ", decimal commas";
  if (!lines_.encoding().empty()) fact += ", " + lines_.encoding();
  fact += layout_.header_line > 0 ? fmt::format(", names on line {}", layout_.header_line) : ", no names";
  if (layout_.units_line > 0) fact += fmt::format(", units on line {}", layout_.units_line);
  notes.facts.push_back(fmt::format("Format: {}, data from line {}", fact, first_row));

  if (lines_.guessed_line() >= (layout_.header_line > 0 ? layout_.header_line : first_row)) {
    notes.warnings.push_back(
        fmt::format("{}, line {}: not UTF-8, so read as Windows-1252; if names look wrong, set data.encoding", name_,
                    lines_.guessed_line()));
  }
  if (skipped_ > 0) {
    notes.warnings.push_back(fmt::format("{}, line {}: skipped {}, which is not a whole row{}", name_,
                                         first_skipped_.number, in_quotes(first_skipped_.text),
                                         skipped_ > 1 ? fmt::format(", and {} more such lines", skipped_ - 1) : ""));
  }
}

Table read_delimited(ByteSource source, const std::string& name, const DataSettings& settings) {
  RowReader reader(std::move(source), name, settings, RowReader::Pace::file);
  Table table = reader.start_table();
  while (reader.add_row(table)) {
  }
  reader.add_notes(table.notes);
  drop_footer(table);
  return table;
}

}  // namespace amore
