// What a microcontroller prints: lines such as "Thrust: 0.01lbs, RPM: 0" or "x=1 y=2", perhaps after the terminal's own
// time stamp, and among banners and messages. A row ends where a name comes again.
#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "core/error.hpp"
#include "core/formats/text.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/table/dates.hpp"
#include "core/table/delimited.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

constexpr std::string_view kPairGaps = ",;|\t";
constexpr std::string_view kDecoration = " ,;|\t\"'{}<>-*";
constexpr std::string_view kDigits = "0123456789";
constexpr std::size_t kAbsent = std::string_view::npos;
/// A name on fewer lines than this belongs to a message, or was garbled on the wire.
constexpr std::size_t kFewestSamples = 3;

struct Pair {
  std::string name;
  std::string_view value, unit;
};

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_letter(char c) { return std::isalpha(static_cast<unsigned char>(c)) != 0 || (c & 0x80) != 0; }

std::string_view stripped(std::string_view text, std::string_view characters = kDecoration) {
  text.remove_prefix(std::min(text.find_first_not_of(characters), text.size()));
  return text.substr(0, text.find_last_not_of(characters) + 1);
}

/// The next colon or equals sign that ends a name, as that in "ch1:5" does and those in "12:30:05" do not.
std::size_t find_mark(std::string_view text) {
  for (std::size_t at = 0, word = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (c == '=' || (c == ':' && (!is_digit(text[word]) || at + 1 == text.size() || !is_digit(text[at + 1]))))
      return at;
    if (c == ' ' || c == '[' || c == '"' || c == '-' || kPairGaps.find(c) != kAbsent) word = at + 1;
  }
  return kAbsent;
}

/// The length of the number, or of the date or time, with which the text starts.
std::size_t value_length(std::string_view text) {
  std::size_t end = text.starts_with("−") ? 3 : text.starts_with('-') || text.starts_with('+') ? 1 : 0;
  const auto digit_at = [&](std::size_t at) { return at < text.size() && is_digit(text[at]); };
  for (bool fraction = false; end < text.size(); ++end) {
    const char c = text[end];
    if ((c == '.' || (c == ',' && end > 0 && !fraction)) && digit_at(end + 1)) {
      fraction = true;
    } else if ((c == 'e' || c == 'E') && end > 0 &&
               (digit_at(end + 1) || (digit_at(end + 2) && (text[end + 1] == '-' || text[end + 1] == '+')))) {
      ++end;
    } else if (!is_digit(c)) {
      break;
    }
  }
  if (end == 0 || !is_digit(text[end - 1])) return 0;
  if (end < text.size() && std::string_view(":-/").find(text[end]) != kAbsent) {
    const std::string_view longest = text.substr(0, std::min<std::size_t>(text.find_first_of(",;|\t]\""), 40));
    for (std::size_t stop = longest.size(); stop != kAbsent && stop > end; stop = longest.rfind(' ', stop - 1)) {
      if (parse_moment(longest.substr(0, stop))) return stop;
    }
  }
  return end;
}

/// Takes a name's values and their unit from `text`, which runs up to the next mark, and leaves the next name.
void take_values(const std::string& name, std::string_view& text, bool last, std::vector<Pair>& pairs) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t\"(["), text.size()));
  const std::size_t first = pairs.size();
  for (std::string_view rest = text; const std::size_t length = value_length(rest);) {
    if (pairs.size() > first && length < rest.size() && is_letter(rest[length]) && !last) break;  // A name like 5V.
    pairs.push_back(
        {pairs.size() == first ? name : fmt::format("{}_{}", name, pairs.size() - first + 1), rest.substr(0, length)});
    text = rest.substr(length);
    rest = text.substr(std::min(text.find_first_not_of(" ,;\t"), text.size()));
  }
  std::size_t end = text.find_first_of(kPairGaps);
  if (end == kAbsent && last) end = text.size();
  if (end == kAbsent) {
    // Only blanks part a word of this pair from the next name.
    end = text.find(' ', 1);
    const bool detached = text.starts_with(' ') && end != kAbsent;
    if (end == kAbsent || (detached && (!is_unit(trim(text.substr(0, end))) || trim(text.substr(end)).empty())))
      end = 0;
  }
  const std::string_view word = stripped(text.substr(0, end), " \"}])");
  text.remove_prefix(end);
  if (pairs.size() == first) {
    pairs.push_back({name, word});
  } else {
    for (Pair& pair : std::span(pairs).subspan(first)) pair.unit = word;
  }
}

/// None unless the line is a list of pairs with some number in it, and has no other numbers but a stamp in front.
std::vector<Pair> split_pairs(std::string_view line) {
  std::vector<Pair> pairs;
  line = trim(line);
  const std::string_view stamp = line.substr(line.starts_with('[') ? 1 : 0);
  std::size_t length = value_length(stamp);
  if (!parse_moment(stamp.substr(0, length))) length = std::min(length, stamp.find(','));  // Or two cells would be one.
  if (length > 0 && length < stamp.size() && !is_letter(stamp[length])) {
    pairs.push_back({parse_moment(stamp.substr(0, length)) ? "received" : "stamp", stamp.substr(0, length)});
    line = stamp.substr(length + 1);
  }
  const std::size_t stamps = pairs.size();
  std::size_t mark = find_mark(line);
  for (std::string_view before = line.substr(0, mark); mark != kAbsent;) {
    before = stripped(before);
    const std::size_t start = before.find_last_of(kPairGaps) + 1;
    const std::string name(stripped(before.substr(start)));
    if (std::ranges::none_of(name, is_letter) || before.substr(0, start).find_first_of(kDigits) != kAbsent) return {};
    line.remove_prefix(mark + 1);
    mark = find_mark(line);
    before = line.substr(0, mark);
    // In "Accel: x: 1 y: 2", the first name only heads the others.
    if (mark == kAbsent || stripped(before).find_first_of(" ,;|\t") != kAbsent || value_length(trim(before)) > 0)
      take_values(name, before, mark == kAbsent, pairs);
    if (mark == kAbsent && before.find_first_of(kDigits) != kAbsent) return {};
  }
  const auto numeric = [](const Pair& pair) { return value_length(pair.value) > 0; };
  return std::ranges::any_of(std::span(pairs).subspan(stamps), numeric) ? pairs : std::vector<Pair>();
}

/// Whether a third of the lines with digits are pairs whose names came before. Those of a preamble come once.
bool is_log_of_pairs(std::span<const HeadLine> head) {
  std::set<std::string> names;
  std::size_t lines = 0, repeated = 0;
  for (const HeadLine& line : head) {
    if (line.text.find_first_of(kDigits) == kAbsent) continue;
    ++lines;
    const std::vector<Pair> pairs = starts_comment(line.text) ? std::vector<Pair>() : split_pairs(line.text);
    repeated += !pairs.empty() && !names.insert(pairs.back().name).second;
  }
  return repeated > 0 && 2 * (repeated + names.size()) > lines && 3 * repeated >= lines;
}

class PairLog {
 public:
  PairLog(const std::string& file, const DataSettings& settings) : settings_(settings), table_{.files = {file}} {}

  void add(const Line& line) {
    std::vector<Pair> pairs = split_pairs(line.text);
    const bool cut_short = !line.ended && !lines_.empty() && pairs.size() < names_.size() - lines_.back().first_cell;
    if (pairs.empty() || cut_short) {
      if (!stripped(line.text).empty() && skipped_++ == 0) first_skipped_ = {std::string(line.text), line.number};
      return;
    }
    lines_.push_back({line.number, names_.size()});
    std::map<std::string, int> uses;
    for (Pair& pair : pairs) {
      if (const int use = ++uses[pair.name]; use > 1) pair.name += fmt::format("_{}", use);
      const auto [found, fresh] = index_.try_emplace(pair.name, signals_.size());
      if (fresh) signals_.push_back({pair.name});
      limits::kColumns.check(signals_.size(), table_.files[0]);
      Signal& signal = signals_[found->second];
      ++signal.samples;
      names_.push_back(found->second);
      add_value(pair, line.number, signal);
    }
  }

  Table finish() && {
    const std::size_t most = signals_.empty() ? 0 : std::ranges::max(signals_, {}, &Signal::samples).samples;
    std::vector<std::string> rare;
    for (Signal& signal : signals_) {
      if (signal.samples < std::min(kFewestSamples, most)) {
        rare.push_back(signal.name);
        continue;
      }
      signal.column = table_.columns.size();
      table_.columns.emplace_back(signal.name).unit = signal.unit;
    }
    fill_rows();
    table_.notes.facts.emplace_back("Format: a log of name: value pairs");
    std::vector<std::string>& warnings = table_.notes.warnings;
    if (skipped_ > 0) {
      warnings.push_back(fmt::format("{}, line {}: skipped {}, which is not a whole line of pairs ({} in all)",
                                     table_.source(), first_skipped_.number, in_quotes(first_skipped_.text), skipped_));
    }
    if (!rare.empty())
      warnings.push_back(fmt::format("{}: left out {}, which seldom come", table_.source(), list_names(rare)));
    return std::move(table_);
  }

 private:
  struct Signal {
    std::string name, unit;
    std::size_t samples = 0;
    std::optional<std::size_t> column;
    bool other_units = false;
  };
  struct LogLine {
    std::size_t number = 0, first_cell = 0;
  };

  void add_value(const Pair& pair, std::size_t line, Signal& signal) {
    const auto number = parse_number(pair.value);
    if (!number) return cells_.add_text(pair.value);
    if (number->doubtful == ',' && settings_.decimal.empty()) {
      throw InputError(
          fmt::format(R"({}, line {}: the comma in {} may be a decimal mark or not; set data.decimal to "." or ",")",
                      table_.source(), line, in_quotes(pair.value)));
    }
    if (signal.unit.empty()) signal.unit = pair.unit;
    if (pair.unit.empty() || pair.unit == signal.unit) {
      const bool thousands = number->doubtful == ',' && settings_.decimal == ".";
      return cells_.add(thousands ? std::round(1000 * number->value) : number->value,
                        needs_text(pair.value, number->value) ? pair.value : "");
    }
    cells_.add(kEmptyCell);
    if (std::exchange(signal.other_units, true)) return;
    table_.notes.warnings.push_back(
        fmt::format("{}, line {}: {} is in {} here and in {} above; such values were left out", table_.source(), line,
                    in_quotes(signal.name), in_quotes(pair.unit), in_quotes(signal.unit)));
  }

  void fill_rows() {
    std::size_t rows = 0;
    for (std::size_t i = 0; i < lines_.size(); ++i) {
      const std::size_t end = i + 1 < lines_.size() ? lines_[i + 1].first_cell : names_.size();
      std::vector<std::pair<Column*, std::size_t>> kept;
      for (std::size_t cell = lines_[i].first_cell; cell < end; ++cell) {
        if (const auto column = signals_[names_[cell]].column) kept.emplace_back(&table_.columns[*column], cell);
      }
      if (std::ranges::any_of(kept, [&](const auto& cell) { return cell.first->size() == rows; }))
        table_.add_origin(rows++, lines_[i].number);
      check_table_size(rows, table_.columns.size(), table_.files[0]);
      for (const auto& [column, cell] : kept) {
        column->resize(rows - 1);
        column->add_from(cells_, cell);
      }
    }
    for (Column& column : table_.columns) column.resize(rows);
  }

  const DataSettings& settings_;
  Table table_;
  std::map<std::string, std::size_t> index_;
  std::vector<Signal> signals_;
  std::vector<LogLine> lines_;
  std::vector<std::size_t> names_;  ///< [cell]: its signal.
  Column cells_;
  std::size_t skipped_ = 0;
  HeadLine first_skipped_;
};

}  // namespace

std::optional<Table> read_pairs(LineReader& lines, const DataSettings& settings) {
  if (!settings.separator.empty() || !is_log_of_pairs(lines.head())) return std::nullopt;
  PairLog log(lines.name(), settings);
  for (Line line; lines.next(line);) log.add(line);
  Table table = std::move(log).finish();
  note_encoding(lines, 1, table.notes);
  return table;
}

}  // namespace amore
