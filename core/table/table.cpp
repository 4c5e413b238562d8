#include "core/table/table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

namespace amore {

Column::Column(std::string column_name, std::vector<double> numbers)
    : name(std::move(column_name)), numbers_(std::move(numbers)) {}

std::string Column::spelling(std::size_t row) const {
  if (!text(row).empty() || std::isnan(number(row))) return std::string(text(row));
  return fmt::format("{}", number(row));
}

Column Column::select(std::span<const std::size_t> rows) const {
  Column part(name);
  part.unit = unit;
  part.named = named;
  part.sampling = sampling;
  for (const std::size_t row : rows) part.add_from(*this, row);
  return part;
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

std::string Table::add_column(Column column) {
  while (std::ranges::count(columns, column.name, &Column::name) > 0) column.name += '_';
  return columns.emplace_back(std::move(column)).name;
}

void Table::add_origin(std::size_t row, std::size_t line, std::size_t file) {
  if (origins.empty() || origins.back().file != file || origins.back().line + row - origins.back().row != line)
    origins.push_back({row, file, line});
}

Table::Origin Table::origin(std::size_t row) const {
  const auto after = std::ranges::upper_bound(origins, row, {}, &Origin::row);
  if (after == origins.begin()) return {.row = row};
  const Origin& start = *std::prev(after);
  return {row - start.row, start.file, start.line == 0 ? 0 : start.line + row - start.row};
}

std::string Table::place(std::size_t row) const {
  const Origin found = origin(row);
  const std::string file = origins.empty() ? source() : files[found.file];
  return found.line == 0 ? fmt::format("{}, row {}", file, found.row + 1)
                         : fmt::format("{}, line {}", file, found.line);
}

void Table::append(const Table& part) {
  const std::size_t before = rows();
  for (const Column& column : part.columns) {
    // By the exact name first, since a table may have both t and T.
    auto target = std::ranges::find(columns, column.name, &Column::name);
    if (target == columns.end()) {
      target = std::ranges::find_if(columns, [&](const Column& other) {
        return fold(other.name) == fold(column.name) &&
               std::ranges::count(part.columns, other.name, &Column::name) == 0;
      });
    }
    if (target == columns.end()) {
      target = columns.emplace(target, column.name);
      target->absent_from = files.front();
      target->resize(before);
    }
    if (target->size() > before) continue;
    if (!target->unit.empty() && !column.unit.empty() && target->unit != column.unit) {
      throw InputError(fmt::format("{}: column {} is in {}, but in {} in {}", part.source(), in_quotes(column.name),
                                   in_quotes(column.unit), in_quotes(target->unit), files.front()));
    }
    for (std::size_t row = 0; row < column.size(); ++row) target->add_from(column, row);
  }
  for (Column& column : columns) {
    if (column.size() == before + part.rows()) continue;
    column.absent_from = part.source();
    column.resize(before + part.rows());
  }
}

void check_table_size(double rows, double columns, const std::string& subject) {
  limits::kColumns.check(columns, subject);
  limits::kUnpackedBytes.check(rows * columns * sizeof(double), subject);
}

}  // namespace amore
