#include "core/io/csv_writer.hpp"

#include <fmt/compile.h>

#include <array>
#include <charconv>
#include <cmath>
#include <utility>

#include "core/names.hpp"

namespace amore {
namespace {

using Digits = std::array<char, 32>;

template <class Number>
std::string_view shortest(Number number, Digits& digits) {
  if (std::isnan(number)) return {};
  return {digits.data(), fmt::format_to(digits.data(), FMT_COMPILE("{}"), number)};
}

bool is_formula(std::string_view text) {
  text = trim(text);
  if (text.find_first_of("=+-@") != 0) return false;
  double number = 0;
  const char* end = text.data() + text.size();
  return std::from_chars(text.data(), text.data() + text.size(), number).ptr != end || !std::isfinite(number);
}

}  // namespace

CsvWriter::CsvWriter(ByteSink sink) : sink_(std::move(sink)) {}

CsvWriter& CsvWriter::text(std::string_view text) {
  // Semicolons and tabs too, as a spreadsheet may split at them and find a formula in the second half.
  const bool quoted = text.find_first_of(",;\t\"\r\n") != std::string_view::npos || trim(text) != text;
  if (quoted) row_ += '"';
  if (is_formula(text)) row_ += '\'';
  for (const char c : text) {
    if (c == '"') row_ += '"';
    row_ += c;
  }
  return cell(quoted ? "\"" : "");
}

CsvWriter& CsvWriter::number(double number) {
  Digits digits;
  return cell(shortest(number, digits));
}

CsvWriter& CsvWriter::number(float number) {
  Digits digits;
  return cell(shortest(number, digits));
}

CsvWriter& CsvWriter::integer(std::int64_t number) {
  Digits digits;
  return cell(shortest(number, digits));
}

CsvWriter& CsvWriter::cell(std::string_view text) {
  row_ += text;
  row_ += ',';
  return *this;
}

void CsvWriter::end_row() {
  if (!row_.empty()) row_.pop_back();
  row_ += '\n';
  sink_(row_);
  row_.clear();
}

}  // namespace amore
