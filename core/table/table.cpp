#include "core/table/table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace amore {

Column::Column(std::string column_name, std::vector<double> numbers)
    : name(std::move(column_name)), numbers_(std::move(numbers)) {}

std::string Column::spelling(std::size_t row) const {
  if (!text(row).empty() || std::isnan(number(row))) return std::string(text(row));
  return fmt::format("{}", number(row));
}

void Column::add(double number, std::string_view text) {
  if (!text.empty()) {
    ends_.resize(size(), texts_.size());
    texts_ += text;
    ends_.push_back(texts_.size());
  }
  add(number);
}

void Column::add_integer(std::int64_t number) {
  const auto rounded = static_cast<double>(number);
  add(rounded, std::abs(rounded) < 0x1p53 ? "" : std::to_string(number));
}

void Column::resize(std::size_t rows) {
  numbers_.resize(rows, kEmptyCell);
  if (rows >= ends_.size()) return;
  ends_.resize(rows);
  texts_.resize(rows == 0 ? 0 : ends_.back());
}

std::string Table::source() const {
  if (files.empty()) return "the data";
  return files.size() == 1 ? files[0] : fmt::format("{} and {} more", files[0], files.size() - 1);
}

std::string Table::place(std::size_t row) const {
  const auto after = std::ranges::upper_bound(origins, row, {}, &Origin::row);
  if (after == origins.begin()) return fmt::format("{}, row {}", source(), row + 1);
  const Origin& origin = *std::prev(after);
  if (origin.line == 0) return fmt::format("{}, row {}", files[origin.file], row - origin.row + 1);
  return fmt::format("{}, line {}", files[origin.file], origin.line + row - origin.row);
}

}  // namespace amore
