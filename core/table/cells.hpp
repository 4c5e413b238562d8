#pragma once

#include <cmath>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace amore {

/// Splits lines into cells, which lose their quotes and the blanks around them.
class CellSplitter {
 public:
  /// A space stands for any run of blanks.
  explicit CellSplitter(char separator) : separator_(separator) {}

  /// The cells last as long as the line, and until the next call.
  const std::vector<std::string_view>& split(std::string_view line);

 private:
  bool take_quoted(std::string_view& rest);

  char separator_;
  std::vector<std::string_view> cells_;
  std::string unescaped_;
};

/// A number, and what its spelling tells about the file's decimal mark.
struct SpelledNumber {
  double value = 0;   ///< Taking a doubtful mark as the decimal one.
  char decimal = 0;   ///< The mark that must be the decimal one, as ',' is in 0,5 and in 1.234.567.
  char grouping = 0;  ///< The mark that must group thousands.
  char doubtful = 0;  ///< A mark that could be either, as in 1,234.
};

/// Reads a finite number with either decimal mark, grouped thousands, a Fortran exponent, full-width digits, or a
/// minus that is typographic, trailing or a pair of brackets.
std::optional<SpelledNumber> parse_number(std::string_view cell);

/// Whether a number's double would lose something that tells series apart or that times need.
inline bool needs_text(std::string_view cell, double number) {
  const bool padded = cell.size() > 1 && cell[0] == '0' && cell[1] >= '0' && cell[1] <= '9';
  return padded || (std::abs(number) >= 1e9 && cell.size() > 15 && cell.find_first_of("eE") == std::string_view::npos);
}

}  // namespace amore
