#include "core/table/header.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <optional>
#include <set>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/table/cells.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

/// How many lines that are not blank may belong to a header, or lie between it and the data.
constexpr std::size_t kHeaderReach = 6;

/// A line above the data.
struct Heading {
  std::size_t line = 0;
  std::vector<std::string> cells;
  bool comment = false;
  bool blank = false;
  bool full = false;   ///< Whether it has a word for most columns of values.
  bool units = false;  ///< Whether those words are mostly units.
  bool names_time = false;

  std::string cell(std::size_t j) const { return j < cells.size() ? cells[j] : std::string(); }
};

/// Where blanks separate the cells, names may still hold one, as in "Time (s)  Channel 1".
std::vector<std::string> split_names_at_blanks(std::string_view text, std::size_t width) {
  CellSplitter splitter(' ');
  const auto& words = splitter.split(text);
  std::vector<std::string> cells(words.begin(), words.end());
  if (cells.size() <= width) return cells;
  cells.clear();
  for (const std::string_view word : words) {
    if (!cells.empty() && word.find_first_of("([") == 0) {
      cells.back().append(" ").append(word);
    } else {
      cells.emplace_back(word);
    }
  }
  if (cells.size() == width) return cells;
  cells.clear();
  for (text = trim(text); !text.empty(); text = trim(text.substr(cells.back().size()))) {
    cells.emplace_back(text.substr(0, std::min(text.find("  "), text.find('\t'))));
  }
  return cells;
}

Heading read_heading(const HeadLine& line, const Layout& layout) {
  std::string_view text = line.text;
  Heading heading{.line = line.number, .comment = starts_comment(trim(text))};
  if (heading.comment) text.remove_prefix(std::min(text.find_first_not_of("#%/ "), text.size()));
  if (layout.separator == ' ') {
    heading.cells = split_names_at_blanks(text, layout.formats.size());
  } else {
    CellSplitter splitter(layout.separator);
    for (const std::string_view cell : splitter.split(text)) heading.cells.emplace_back(cell);
  }
  std::size_t columns = 0, words = 0, units = 0;
  for (std::size_t j = 0; j < layout.needed; ++j) {
    const std::string cell = heading.cell(j);
    if (!layout.formats[j].values) continue;
    ++columns;
    words += cell.find_first_not_of("-=_ ") != std::string::npos;
    units += is_unit(cell);
    heading.names_time |= name_hint(cell) == NameHint::time || lower_case(cell) == "frame";
  }
  const std::size_t width = heading.cells.size();
  const bool loose = heading.comment || layout.separator == ' ';  // Any sentence splits into a few such cells.
  const bool fits = width >= layout.needed && (!loose || width <= layout.formats.size());
  heading.blank = std::ranges::all_of(heading.cells, &std::string::empty);
  heading.full =
      fits && (2 * words > columns || heading.names_time || (heading.cell(0).empty() && 2 * words == columns));
  heading.units = fits && units > 0 && 2 * units >= words && !heading.names_time;
  return heading;
}

/// The lines above the data, the nearest first, with runs of blank lines as one.
std::vector<Heading> read_headings(std::span<const HeadLine> above, const Layout& layout) {
  std::vector<Heading> headings;
  for (std::size_t i = above.size(), kept = 0; i-- > 0 && kept < kHeaderReach;) {
    Heading heading = read_heading(above[i], layout);
    if (heading.blank && (headings.empty() || headings.back().blank)) continue;
    kept += !heading.blank;
    headings.push_back(std::move(heading));
  }
  return headings;
}

/// Whether a line only tells apart the columns that the names above it span, as "X1 Y1 Z1" does under a marker.
bool is_subheading(const Heading& lower, const Heading& upper) {
  return lower.full && !lower.units && lower.cell(0).empty() && upper.names_time && !upper.comment &&
         !upper.cell(0).empty() && std::ranges::any_of(lower.cells, [&](const std::string& cell) {
           return !cell.empty() && upper.cell(&cell - lower.cells.data()).empty();
         });
}

/// The nearest full line that is not units, unless one in the same block names the time.
std::optional<std::size_t> choose_names(const std::vector<Heading>& headings) {
  std::optional<std::size_t> chosen;
  for (std::size_t i = 0; i < headings.size(); ++i) {
    const Heading& heading = headings[i];
    const bool settled = chosen && !headings[*chosen].units && !headings[*chosen].comment;
    if (settled && (heading.comment || !(heading.full || heading.units))) break;
    if (!heading.full) continue;
    if (heading.names_time || (i + 1 < headings.size() && is_subheading(heading, headings[i + 1]))) return i;
    // Names such as "h,m" look like units, and a title or a comment above must not take their place.
    const bool above_units =
        chosen && headings[*chosen].units && *chosen + 1 == i && heading.comment == headings[*chosen].comment;
    if (!chosen || above_units || (headings[*chosen].comment && !heading.comment)) chosen = i;
  }
  return chosen;
}

/// Without this, too short a header would pass for a title, and the halves of 1,5 for two columns.
void refuse_short_header(const Heading& nearest, const HeadLine& row, const Layout& layout, const std::string& name) {
  const bool one_number = layout.separator == ',' && layout.needed == 2 && parse_number(row.text);
  if (nearest.comment || nearest.line + 1 != row.number || nearest.cells.size() >= layout.needed) return;
  if (std::ranges::any_of(nearest.cells, is_value) || (nearest.cells.size() < 2 && !one_number)) return;
  throw InputError(fmt::format(
      "{}, line {}: {} cells, but line {} has only {} names. If the commas are decimal marks, set data.separator to "
      "\";\"; if line {} is a title, set data.header_line to 0",
      name, row.number, layout.needed, nearest.line, nearest.cells.size(), nearest.line));
}

/// Under a row of groups, as in "hip,,knee," over "x,y,x,y", names that repeat start with their group's. In a
/// subheading all do, and lose the number that kept them apart.
void add_groups(Heading& names, const Heading& groups) {
  const bool subheading = is_subheading(names, groups);
  std::map<std::string, int> uses;
  for (const std::string& cell : names.cells) ++uses[cell];
  std::string group;
  for (std::size_t j = 0; j < names.cells.size(); ++j) {
    if (!groups.cell(j).empty()) group = groups.cell(j);
    std::string& cell = names.cells[j];
    if (cell.empty()) {
      cell = groups.cell(j);
    } else if (subheading) {
      const bool numbered_axis =
          cell.find_first_of("XYZxyz") == 0 && cell.find_first_not_of("0123456789", 1) == cell.npos;
      cell = fmt::format("{} {}", group, numbered_axis ? cell.substr(0, 1) : cell);
    } else if (uses[cell] > 1 && !group.empty()) {
      cell = fmt::format("{} {}", group, cell);
    }
  }
}

/// Rigol oscilloscopes number the samples, and put the time axis under two more names.
void take_sampling(Heading& names, const Heading& below, Layout& layout) {
  const std::size_t at = layout.needed;
  if (lower_case(names.cell(at)) != "start" || lower_case(names.cell(at + 1)) != "increment") return;
  const auto start = parse_number(below.cell(at));
  const auto step = parse_number(below.cell(at + 1));
  if (!start || !step || step->value <= 0) return;
  layout.columns[0].sampling = Column::Sampling{start->value, step->value};
  names.cells.resize(at);
}

void name_columns(const Heading& names, const Heading& units, Layout& layout) {
  std::set<std::string> taken;
  for (std::size_t j = 0; j < layout.columns.size(); ++j) {
    Column& column = layout.columns[j];
    std::string name = compose(names.cell(j));
    std::ranges::replace_if(
        name, [](unsigned char c) { return c < ' '; }, ' ');
    column.named = !name.empty();
    if (!column.named) name = fmt::format("x{}", j + 1);
    while (!taken.insert(name).second) name += fmt::format("_{}", j + 1);
    column.name = name;
    std::string unit = units.cell(j);
    if (unit.find_first_of("([") == 0 && is_unit(unit)) unit = unit.substr(1, unit.size() - 2);
    if (layout.formats[j].values && !column.sampling) column.unit = trim(unit);
  }
}

}  // namespace

void read_header(std::span<const HeadLine> head, const DataSettings& settings, const std::string& name,
                 Layout& layout) {
  std::vector<Heading> headings = read_headings(head.first(layout.first), layout);
  std::optional<std::size_t> chosen;
  if (!settings.header_line) {
    // R gives no name to its first column, of quoted row names.
    if (headings.size() == 1 && headings[0].cells.size() + 1 == layout.formats.size() &&
        head[layout.first].text.starts_with('"') && head[layout.first - 1].text.starts_with('"')) {
      headings[0].cells.emplace(headings[0].cells.begin());
      headings[0].full = true;
    }
    chosen = choose_names(headings);
    if (!chosen && !headings.empty()) refuse_short_header(headings[0], head[layout.first], layout, name);
  } else if (*settings.header_line > 0) {
    const auto above = head.first(layout.first);
    const auto line = std::ranges::find(above, *settings.header_line, &HeadLine::number);
    if (line == above.end()) {
      throw InputError(fmt::format("{}: data.header_line is {}, but must lie above the data, which starts at line {}",
                                   name, *settings.header_line, head[layout.first].number));
    }
    std::erase_if(headings, [&](const Heading& heading) { return heading.line <= line->number; });
    chosen = headings.size();
    headings.push_back(read_heading(*line, layout));
  }

  Heading names, units;
  if (chosen) {
    names = headings[*chosen];
    if (*chosen + 1 < headings.size() && headings[*chosen + 1].cells.size() > 1 && !headings[*chosen + 1].comment) {
      add_groups(names, headings[*chosen + 1]);
    }
    for (std::size_t i = 0; i < *chosen; ++i) {
      if (headings[i].units) units = headings[i];
    }
  }
  layout.header_line = names.line;
  layout.units_line = units.line;
  layout.columns.resize(1);
  take_sampling(names, units, layout);
  limits::kColumns.check(names.cells.size(), name);
  layout.formats.resize(std::max(layout.formats.size(), names.cells.size()));
  layout.columns.resize(layout.formats.size());
  name_columns(names, units, layout);
}

}  // namespace amore
