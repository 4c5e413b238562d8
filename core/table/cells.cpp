#include "core/table/cells.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include "core/names.hpp"

namespace amore {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;
constexpr std::size_t kLongestNumber = 400;

/// With typographic and full-width characters as ASCII, and each kind of thousands gap as a space.
/// Empty if the cell holds anything that a number cannot.
std::string number_characters(std::string_view cell) {
  constexpr std::array<std::pair<std::string_view, char>, 9> kSpellings{{{"−", '-'},
                                                                         {"–", '-'},
                                                                         {"－", '-'},
                                                                         {"．", '.'},
                                                                         {"\u00A0", ' '},
                                                                         {"\u202F", ' '},
                                                                         {"\u2009", ' '},
                                                                         {"’", ' '},
                                                                         {"'", ' '}}};
  std::string plain;
  while (!cell.empty()) {
    std::size_t length = 1;
    if (std::string_view("0123456789.,+-() ").find(cell[0]) != kNowhere) {
      plain += cell[0];
    } else if (std::string_view("eEdD").find(cell[0]) != kNowhere) {
      plain += 'e';
    } else if (cell.substr(0, 3) >= "０" && cell.substr(0, 3) <= "９" && cell.size() >= 3) {
      plain += static_cast<char>('0' + (cell[2] & 0x0F));
      length = 3;
    } else {
      const auto found =
          std::ranges::find_if(kSpellings, [&](const auto& pair) { return cell.starts_with(pair.first); });
      if (found == kSpellings.end()) return {};
      plain += found->second;
      length = found->first.size();
    }
    cell.remove_prefix(length);
  }
  return plain;
}

/// Removes the sign, wherever it is, and says whether it is a minus.
bool take_sign(std::string_view& text) {
  if (text.size() > 2 && text.front() == '(' && text.back() == ')') {
    text = text.substr(1, text.size() - 2);
    return true;
  }
  const bool leading = text.starts_with('-');
  if (leading || text.starts_with('+')) {
    text.remove_prefix(1);
    return leading;
  }
  if (!text.ends_with('-')) return false;
  text.remove_suffix(1);
  return true;
}

/// Whether `whole` is one to three digits, and then groups of three after each `mark`.
bool is_grouped(std::string_view whole, char mark) {
  if (whole.size() < 5 || whole.size() % 4 == 0 || whole.front() == '0') return false;
  for (std::size_t i = 0; i < whole.size(); ++i) {
    const bool digit = whole[i] >= '0' && whole[i] <= '9';
    if ((whole.size() - i) % 4 == 0 ? whole[i] != mark : !digit) return false;
  }
  return true;
}

}  // namespace

bool CellSplitter::take_quoted(std::string_view& rest) {
  std::size_t close = rest.find('"', 1);
  while (close != kNowhere && rest.substr(close + 1).starts_with('"')) close = rest.find('"', close + 2);
  if (close == kNowhere) return false;
  std::size_t end = close + 1;
  while (end < rest.size() && rest[end] == ' ' && separator_ != ' ') ++end;
  if (end < rest.size() && rest[end] != separator_ && !(separator_ == ' ' && rest[end] == '\t')) return false;

  std::string_view cell = rest.substr(1, close - 1);
  if (cell.find('"') != kNowhere) {
    const std::size_t start = unescaped_.size();
    for (std::size_t i = 0; i < cell.size(); i += cell[i] == '"' ? 2 : 1) unescaped_ += cell[i];
    cell = std::string_view(unescaped_).substr(start);
  }
  cells_.push_back(trim(cell));
  rest.remove_prefix(end);
  return true;
}

const std::vector<std::string_view>& CellSplitter::split(std::string_view line) {
  cells_.clear();
  unescaped_.clear();
  if (unescaped_.capacity() < line.size())
    unescaped_.reserve(line.size());  // Cells point into it, so it must not move.
  for (std::string_view rest = line;; rest.remove_prefix(1)) {
    if (separator_ == ' ') rest = trim(rest);
    while (rest.starts_with(' ')) rest.remove_prefix(1);
    if (!rest.starts_with('"') || !take_quoted(rest)) {
      const std::string_view cell =
          rest.substr(0, separator_ == ' ' ? rest.find_first_of(" \t") : rest.find(separator_));
      cells_.push_back(trim(cell));
      rest.remove_prefix(cell.size());
    }
    if (rest.empty()) return cells_;
  }
}

std::optional<SpelledNumber> parse_number(std::string_view cell) {
  if (cell.size() > kLongestNumber) return std::nullopt;
  const std::string plain = number_characters(cell);
  std::string_view text = trim(plain);
  const bool negative = take_sign(text);
  if (text.empty() || text.front() == '-') return std::nullopt;
  const std::string_view mantissa = text.substr(0, text.find('e'));
  const std::string_view exponent = text.substr(mantissa.size());

  SpelledNumber number;
  std::size_t mark = mantissa.find_last_of(".,");
  if (mark != kNowhere && mantissa.find(mantissa[mark]) != mark) {
    number.decimal = mantissa[mark] == '.' ? ',' : '.';
    mark = kNowhere;
  } else if (mark != kNowhere) {
    (exponent.empty() && is_grouped(mantissa, mantissa[mark]) ? number.doubtful : number.decimal) = mantissa[mark];
  }
  std::string digits(mantissa.substr(0, mark));
  if (const std::size_t gap = digits.find_first_of("., "); gap != kNowhere) {
    const char grouping = digits[gap];
    if (!is_grouped(digits, grouping)) return std::nullopt;
    std::erase(digits, grouping);
    if (grouping != ' ') number.grouping = grouping;
  }
  if (mark != kNowhere) digits.append(".").append(mantissa.substr(mark + 1));
  digits += exponent;

  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number.value);
  const bool underflow = error == std::errc::result_out_of_range && exponent.starts_with("e-");
  if (end != digits.data() + digits.size() || (error != std::errc{} && !underflow)) return std::nullopt;
  if (negative) number.value = -number.value;
  return number;
}

}  // namespace amore
