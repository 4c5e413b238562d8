#include "core/table/layout.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <optional>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/table/cells.hpp"
#include "core/table/dates.hpp"
#include "core/table/header.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

/// The last so many lines of the head, which lie past any preamble, show what a row looks like.
constexpr std::size_t kModelLines = 60;
/// So many rows in a run are data, even if something like a header follows.
constexpr std::size_t kLongestPreambleRun = 30;

/// Those last lines, without comments unless there is nothing else.
std::vector<std::string_view> model_lines(std::span<const HeadLine> head, const DataSettings& settings) {
  std::vector<std::string_view> lines, comments;
  for (std::size_t i = head.size(); i-- > 0;) {
    const HeadLine& line = head[i];
    if (lines.size() == kModelLines || line.number < settings.first_line.value_or(0)) break;
    if (line.text.find_first_of("0123456789\xEF") == std::string::npos) continue;  // 0xEF starts a full-width digit.
    (starts_comment(trim(line.text)) ? comments : lines).emplace_back(line.text);
  }
  return lines.empty() ? comments : lines;
}

/// Whether nearly every line has tabs, and the blanks between them are inside cells, as in "0d 00:01:00" or "Step 2".
/// They are not where they only part numbers, as in columns that were lined up with both.
bool has_tabbed_cells(std::span<const std::string_view> lines) {
  CellSplitter at_tabs('\t'), at_blanks(' ');
  const auto several_numbers = [&](std::string_view cell) {
    return !is_value(cell) && std::ranges::all_of(at_blanks.split(cell), is_value);
  };
  const std::size_t tabbed = std::ranges::count_if(lines, [&](std::string_view line) {
    const auto& cells = at_tabs.split(trim(line));
    return cells.size() > 1 && std::ranges::none_of(cells, several_numbers);
  });
  return 4 * tabbed > 3 * lines.size();
}

/// Sets which columns hold values, by a vote among the lines of the commonest width.
void find_value_columns(std::span<const std::string_view> lines, Layout& layout) {
  CellSplitter splitter(layout.separator);
  struct Votes {
    std::size_t lines = 0;
    std::vector<int> values, texts;
  };
  std::map<std::size_t, Votes> by_width;
  for (const std::string_view line : lines) {
    const auto& cells = splitter.split(line);
    if (std::ranges::none_of(cells, is_value)) continue;
    Votes& votes = by_width[cells.size()];
    ++votes.lines;
    votes.values.resize(cells.size());
    votes.texts.resize(cells.size());
    for (std::size_t j = 0; j < cells.size(); ++j) {
      if (!means_missing(cells[j])) ++(is_value(cells[j]) ? votes.values : votes.texts)[j];
    }
  }
  const Votes* commonest = nullptr;
  for (const auto& [width, votes] : by_width) {
    if (commonest == nullptr || votes.lines >= commonest->lines) commonest = &votes;
  }
  if (commonest == nullptr) return;
  layout.formats.resize(commonest->values.size());
  for (std::size_t j = 0; j < layout.formats.size(); ++j) {
    layout.formats[j].values = commonest->values[j] > 0 && commonest->values[j] >= commonest->texts[j];
    if (layout.formats[j].values) layout.needed = j + 1;
  }
}

/// How a line fills the columns of values.
enum class LineKind {
  other,    ///< Blank, a comment or a title.
  words,    ///< Mostly text, as in a header.
  mixed,    ///< Values, and some text.
  partial,  ///< Values, and some empty or missing cells.
  complete,
};

LineKind line_kind(std::string_view line, const Layout& layout) {
  if (starts_comment(trim(line)) && layout.formats[0].values) return LineKind::other;
  CellSplitter splitter(layout.separator);
  const auto& cells = splitter.split(line);
  std::size_t columns = 0, values = 0, texts = 0;
  for (std::size_t j = 0; j < layout.needed; ++j) {
    if (!layout.formats[j].values) continue;
    ++columns;
    if (j < cells.size() && !means_missing(cells[j])) ++(is_value(cells[j]) ? values : texts);
  }
  if (texts > values && 2 * texts > columns) return LineKind::words;
  if (values == 0 || (texts > 0 && cells.size() < layout.needed)) return LineKind::other;
  if (texts > 0) return LineKind::mixed;
  return values == columns ? LineKind::complete : LineKind::partial;
}

/// pandas names columns by number: ",0,1,2".
bool is_numbered_header(std::string_view line, char separator) {
  CellSplitter splitter(separator);
  const auto& cells = splitter.split(line);
  for (std::size_t j = 1; j < cells.size(); ++j) {
    if (cells[j] != std::to_string(j - 1)) return false;
  }
  return cells.size() > 1 && cells[0].empty();
}

std::size_t find_first_row(std::span<const HeadLine> head, const Layout& layout) {
  std::optional<std::size_t> first, mixed;
  std::string_view words;  // The last line like a header.
  for (std::size_t i = 0; i < head.size() && (!first || i < *first + kLongestPreambleRun); ++i) {
    const bool numbered = i == 0 && is_numbered_header(head[i].text, layout.separator);
    const LineKind kind = numbered ? LineKind::words : line_kind(head[i].text, layout);
    if (kind == LineKind::words) {
      // Whatever looked like rows so far was a preamble, unless the header comes again or a note ends the table.
      const auto is_row = [&](const HeadLine& line) { return line_kind(line.text, layout) >= LineKind::partial; };
      if (first && (head[i].text == words || std::ranges::none_of(head.subspan(i), is_row))) break;
      words = head[i].text;
      first = mixed = std::nullopt;
    } else if (kind == LineKind::mixed) {
      // A bad cell in the first row must be reported, not taken for part of the header.
      if (!words.empty() && !mixed) mixed = i;
    } else if (kind != LineKind::other) {
      if (!first) first = mixed.value_or(i);
      if (kind == LineKind::complete && !words.empty()) break;
    }
  }
  return first.value_or(mixed.value_or(head.size()));
}

/// What the unambiguous numbers show about one of the marks.
struct MarkEvidence {
  bool decimal = false;
  bool grouping = false;

  void add(const SpelledNumber& number, char mark) {
    decimal |= number.decimal == mark;
    grouping |= number.grouping == mark;
  }
};

void find_marks(std::span<const HeadLine> rows, const DataSettings& settings, Layout& layout) {
  if (!settings.decimal.empty()) {
    layout.decimal_comma = settings.decimal == ",";
    for (ColumnFormat& format : layout.formats) {
      format.point = layout.decimal_comma ? MarkUse::thousands : MarkUse::decimal;
      format.comma = layout.decimal_comma ? MarkUse::decimal : MarkUse::thousands;
    }
    return;
  }
  std::vector<MarkEvidence> points(layout.formats.size()), commas(layout.formats.size());
  MarkEvidence point, comma;
  CellSplitter splitter(layout.separator);
  for (const HeadLine& row : rows) {
    const auto& cells = splitter.split(row.text);
    for (std::size_t j = 0; j < std::min(cells.size(), layout.formats.size()); ++j) {
      const bool telling = cells[j].find(',') != std::string_view::npos || !points[j].decimal;
      const auto number = telling && layout.formats[j].values ? parse_number(cells[j]) : std::nullopt;
      if (!number) continue;
      points[j].add(*number, '.');
      point.add(*number, '.');
      commas[j].add(*number, ',');
      comma.add(*number, ',');
    }
  }
  layout.decimal_comma = comma.decimal;
  for (std::size_t j = 0; j < layout.formats.size(); ++j) {
    ColumnFormat& format = layout.formats[j];
    if (comma.decimal && !points[j].decimal) format.point = point.grouping ? MarkUse::thousands : MarkUse::unclear;
    // Semicolons are what spreadsheets turn to where the comma is the decimal mark.
    if (commas[j].decimal || (!point.decimal && (comma.decimal || layout.separator == ';'))) {
      format.comma = MarkUse::decimal;
    } else if (comma.grouping || points[j].decimal || (point.decimal && !comma.decimal && layout.separator == ',')) {
      format.comma = MarkUse::thousands;
    }
  }
}

}  // namespace

bool is_value(std::string_view cell) { return parse_number(cell) || parse_moment(cell); }

char find_separator(std::span<const HeadLine> head, const DataSettings& settings) {
  if (!settings.separator.empty()) return settings.separator[0];
  if (!head.empty() && head[0].text.size() == 5 && lower_case(head[0].text).starts_with("sep=")) return head[0].text[4];
  const std::vector<std::string_view> lines = model_lines(head, settings);
  char best = ',';
  std::size_t most = 0;  // To begin with, what a single column would give.
  for (const std::string_view line : lines) {
    const std::string_view cell = trim(line);
    if (cell.find_first_of(", ") == std::string_view::npos
            ? is_value(cell)
            : parse_moment(cell) && cell.find(',') == std::string_view::npos)
      most += cell.size();
  }
  for (const char separator : {'\t', ';', ',', '|', ' '}) {
    if (separator == ' ' && best == '\t' && has_tabbed_cells(lines)) break;
    CellSplitter splitter(separator);
    std::size_t in_values = 0;
    for (const std::string_view line : lines) {
      const auto& cells = splitter.split(line);
      for (const std::string_view cell : cells) in_values += cells.size() > 1 && is_value(cell) ? cell.size() : 0;
    }
    if (in_values > most) {
      most = in_values;
      best = separator;
    }
  }
  return best;
}

Layout find_layout(std::span<const HeadLine> head, const DataSettings& settings, const std::string& name) {
  if (std::ranges::all_of(head, [](const HeadLine& line) { return trim(line.text).empty(); })) {
    throw InputError(name + ": the file is empty");
  }
  Layout layout{.separator = find_separator(head, settings)};
  find_value_columns(model_lines(head, settings), layout);
  limits::kColumns.check(layout.formats.size(), name);

  const auto index_of = [&](std::size_t line) -> std::size_t {
    return std::ranges::lower_bound(head, line, {}, &HeadLine::number) - head.begin();
  };
  if (layout.needed == 0) {
    layout.first = head.size();
  } else if (settings.first_line) {
    layout.first = index_of(*settings.first_line);
  } else {
    const std::size_t below_header = index_of(settings.header_line.value_or(0) + 1);
    layout.first = below_header + find_first_row(head.subspan(below_header), layout);
  }
  if (layout.first == head.size()) {
    throw InputError(
        fmt::format("{}: no rows of numbers in lines 1 to {}, which start {}. If it has some, set data.separator or "
                    "data.first_line",
                    name, head.back().number, in_quotes(head[0].text)));
  }
  read_header(head, settings, name, layout);
  find_marks(head.subspan(layout.first), settings, layout);
  return layout;
}

}  // namespace amore
