// Office Open XML (ECMA-376). The workbook lists the sheets, and its relationships give each one's member of the
// archive. A cell holds a number or the index of a shared string, and only its style tells that a number is a date.
#include "core/formats/workbook.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>
#include <utility>

#include "core/error.hpp"
#include "core/formats/parts.hpp"
#include "core/formats/text.hpp"
#include "core/io/encoding.hpp"
#include "core/io/xml.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/table/cells.hpp"
#include "core/table/dates.hpp"

namespace amore {
namespace {

constexpr std::string_view kWorkbookMember = "xl/workbook.xml";
constexpr limits::Limit kSheetRows{std::size_t{1} << 24, "rows in a sheet"};

/// 0 for anything else.
template <class Number>
Number leading_number(std::string_view text) {
  Number number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

enum class Shown : char { number, date, clock };

/// By a format code such as `yyyy-mm-dd hh:mm`, `[h]:mm:ss` or `0.0 "days"`.
Shown shown_by(std::string_view code) {
  std::string letters;
  for (std::size_t i = 0; i < code.size(); ++i) {
    if (code[i] == '"' || code[i] == '[') {
      const std::size_t end = std::min(code.find(code[i] == '"' ? '"' : ']', i + 1), code.size());
      if (code[i] == '[' && code.find_first_not_of("hms", i + 1) == end) letters += 'h';
      i = end;
    } else if (code[i] == '\\' || code[i] == '_' || code[i] == '*') {
      ++i;
    } else {
      letters += code[i];
    }
  }
  letters = lower_case(letters);
  if (letters.find_first_of("yd") != std::string::npos) return Shown::date;
  return letters.find_first_of("hs") != std::string::npos ? Shown::clock : Shown::number;
}

Shown shown_by_built_in(std::size_t id) {
  if ((id >= 18 && id <= 21) || id == 32 || id == 33 || (id >= 45 && id <= 47)) return Shown::clock;
  return (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58) ? Shown::date : Shown::number;
}

/// As tab-separated text, in which each line ends with its last filled cell.
struct Sheet {
  std::string text;
  std::vector<std::pair<std::size_t, std::size_t>> lines;  ///< Where each ends, and its number of tabs.
  std::size_t numbers = 0;
  std::size_t uncalculated = 0;  ///< Formulas that were saved without their values.
};

class Workbook {
 public:
  Workbook(const Archive& archive, const std::string& name) : archive_(archive), name_(name) {
    std::map<std::string, std::string, std::less<>> members;  // By the relationship's id.
    std::string strings, styles;
    parse("xl/_rels/workbook.xml.rels", {[&](const XmlElement& element) {
            const std::string target(element.attribute("Target"));
            const std::string member = target.starts_with('/') ? target.substr(1) : "xl/" + target;
            if (element.attribute("Type").ends_with("/worksheet")) members.emplace(element.attribute("Id"), member);
            if (element.attribute("Type").ends_with("/sharedStrings")) strings = member;
            if (element.attribute("Type").ends_with("/styles")) styles = member;
          }});
    parse(kWorkbookMember, {[&](const XmlElement& element) {
            if (element.name == "workbookPr")
              since_1904_ = element.attribute("date1904") == "1" || element.attribute("date1904") == "true";
            const auto member = element.name == "sheet" ? members.find(element.attribute("id")) : members.end();
            if (member != members.end())
              sheets.emplace_back(element.attribute("name"), members.extract(member).mapped());
          }});
    if (!strings.empty()) read_strings(strings);
    if (!styles.empty()) read_styles(styles);
  }

  std::vector<std::pair<std::string, std::string>> sheets;  ///< Each one's name and member.

  Sheet read_sheet(const std::string& member) const {
    Sheet sheet;
    std::size_t column = 0, tabs = 0, style = 0;
    std::string type, value;
    bool formula = false;
    const auto end_line = [&] { sheet.lines.emplace_back(sheet.text.size(), std::exchange(tabs, 0)); };
    const auto open = [&](const XmlElement& element) {
      if (element.name == "row") {
        const auto row = leading_number<std::size_t>(element.attribute("r"));
        kSheetRows.check(std::max(row, sheet.lines.size()), name_);
        while (sheet.lines.size() + 1 < row) end_line();
        column = 0;
      } else if (element.name == "c") {
        column = std::max(column + 1, column_of(element.attribute("r")));
        limits::kColumns.check(column, name_);
        type = element.attribute("t");
        style = leading_number<std::size_t>(element.attribute("s"));
        value.clear();
        formula = false;
      }
    };
    const auto close = [&](std::string_view element, std::string_view text) {
      if (element == "v" || element == "t") value += text;
      formula |= element == "f";
      if (element == "row") end_line();
      if (element != "c") return;
      sheet.uncalculated += formula && value.empty() && type != "str";
      if (value.empty() || column <= tabs) return;
      const std::string cell = cell_text(type, style, value);
      limits::kUnpackedBytes.check(sheet.text.size() + column + cell.size(), name_);
      sheet.text.append(column - 1 - tabs, '\t').append(cell);
      tabs = column - 1;
      sheet.numbers += type.empty() || type == "n" || parse_number(cell);
    };
    parse(member, {open, close});
    return sheet;
  }

 private:
  void parse(std::string_view member, const XmlEvents& events) const {
    const auto found = std::ranges::find(archive_, member, &ArchiveMember::name);
    if (found == archive_.end()) throw InputError(fmt::format("{}: the workbook lacks {}", name_, in_quotes(member)));
    parse_xml(found->open(), fmt::format("{}: {}", name_, in_quotes(member)), events);
  }

  void read_strings(const std::string& member) {
    std::string whole;
    bool phonetic = false;  // A reading aid, which is not part of the text.
    parse(member, {[&](const XmlElement& element) { phonetic |= element.name == "rPh"; },
                   [&](std::string_view element, std::string_view text) {
                     if (element == "t" && !phonetic) whole += text;
                     if (element == "rPh") phonetic = false;
                     if (element == "si") strings_.add_text(std::exchange(whole, {}));
                   }});
  }

  void read_styles(const std::string& member) {
    std::map<std::size_t, Shown> custom;
    bool of_cells = false;
    parse(member, {[&](const XmlElement& element) {
                     const auto id = leading_number<std::size_t>(element.attribute("numFmtId"));
                     if (element.name == "numFmt") custom[id] = shown_by(element.attribute("formatCode"));
                     if (element.name == "xf" && of_cells)
                       styles_.push_back(custom.contains(id) ? custom[id] : shown_by_built_in(id));
                     of_cells |= element.name == "cellXfs";
                   },
                   [&](std::string_view element, std::string_view /*text*/) { of_cells &= element != "cellXfs"; }});
  }

  /// 28 of "AB7", or 0.
  static std::size_t column_of(std::string_view reference) {
    std::size_t column = 0;
    for (const char c : reference.substr(0, 4)) {
      if (c >= 'A' && c <= 'Z') column = 26 * column + (c - 'A' + 1);
    }
    return column;
  }

  std::string cell_text(const std::string& type, std::size_t style, const std::string& value) const {
    if (type.empty() || type == "n") return number_text(value, style < styles_.size() ? styles_[style] : Shown::number);
    const auto index = leading_number<std::size_t>(value);
    if (type == "s" && index >= strings_.size())
      throw InputError(name_ + ": the workbook is damaged; it lacks a cell's text");
    std::string text;
    for (const char c : type == "s" ? strings_.text(index) : value)
      text.append(c == '"' ? 2 : 1, static_cast<unsigned char>(c) < ' ' ? ' ' : c);
    return text.find('"') == std::string::npos ? text : '"' + text + '"';
  }

  /// A date is a number of days, whose fraction is good to about a microsecond. Spreadsheets show milliseconds.
  std::string number_text(const std::string& value, Shown shown) const {
    constexpr double kLastDay = 2'958'465;  // Of the year 9999.
    constexpr std::int64_t kMillisecondsInDay = 1000 * kSecondsInDay, kNanosecondsInMillisecond = 1'000'000;
    const auto days = leading_number<double>(value);
    if (shown == Shown::number || !(days >= 0 && days <= kLastDay)) {
      // A fourth decimal keeps 1.234 from being taken for thousands.
      const std::string text(trim(value));
      return text.size() > 4 && text[text.size() - 4] == '.' && text.find_first_of("eE") == std::string::npos
                 ? text + '0'
                 : text;
    }
    const std::int64_t milliseconds = std::llround(days * kMillisecondsInDay);
    // A clock's format may also hide the date, in which case the days are far more than a duration's.
    if (days < (shown == Shown::clock ? 10'000 : 1)) return clock_text(milliseconds * kNanosecondsInMillisecond);
    const std::string date = date_text(milliseconds / kMillisecondsInDay - (since_1904_ ? 24'107 : 25'569));
    const std::int64_t clock = milliseconds % kMillisecondsInDay;
    return clock == 0 ? date : date + ' ' + clock_text(clock * kNanosecondsInMillisecond);
  }

  const Archive& archive_;
  const std::string& name_;
  bool since_1904_ = false;
  Column strings_;
  std::vector<Shown> styles_;
};

/// With every line as wide as the widest.
std::string padded_text(const Sheet& sheet, const std::string& name) {
  std::size_t tabs = 0;
  for (const auto& line : sheet.lines) tabs = std::max(tabs, line.second);
  check_table_size(sheet.lines.size(), tabs + 1, name);
  std::string text;
  for (std::size_t begin = 0; const auto& [end, own] : sheet.lines) {
    text.append(sheet.text, begin, end - begin).append(end == begin ? 0 : tabs - own, '\t') += '\n';
    begin = end;
  }
  return text;
}

}  // namespace

bool is_workbook(const Archive& archive) {
  return std::ranges::count(archive, kWorkbookMember, &ArchiveMember::name) > 0;
}

Table read_workbook(const Archive& archive, const std::string& name, const DataSettings& settings) {
  const Workbook workbook(archive, name);
  const bool named = std::ranges::any_of(workbook.sheets,
                                         [&](const auto& sheet) { return fold(sheet.first) == fold(settings.array); });
  std::vector<Part> parts;
  Sheet largest;
  for (const auto& [sheet_name, member] : workbook.sheets) {
    if (named && fold(sheet_name) != fold(settings.array)) continue;
    Sheet sheet = workbook.read_sheet(member);
    parts.push_back({sheet_name, sheet.numbers});
    if (sheet.numbers >= largest.numbers) largest = std::move(sheet);
  }
  Notes notes;
  const std::string sheet_name = in_quotes(parts[choose_part(parts, "sheet", name, settings, notes)].name);
  if (largest.uncalculated > 0) {
    notes.warnings.push_back(
        fmt::format("{}: {} formulas were saved without their values, and are read as empty; "
                    "open the workbook and save it again",
                    name, largest.uncalculated));
  }
  const std::string text = padded_text(std::exchange(largest, {}), name);
  DataSettings as_text = settings;
  as_text.separator = "\t";
  as_text.encoding = as_text.array = "";
  Table table = read_text_table(open_memory(text), name, as_text);
  std::string& format = table.notes.facts.front();
  if (const std::size_t at = format.find(", "); at != std::string::npos)
    format.replace(0, at, "Format: the sheet " + sheet_name);
  std::ranges::move(notes.warnings, std::back_inserter(table.notes.warnings));
  return table;
}

}  // namespace amore
