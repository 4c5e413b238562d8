#include "core/recording/profile.hpp"

#include <cmath>

namespace amore {

ColumnProfile::ColumnProfile(const Column& column, const ValueReader& values) {
  double last = kEmptyCell;
  for (std::size_t row = 0; row < column.size() && cells < kProfileCells; ++row) {
    if (values.missing(column, row)) continue;
    ++cells;
    const double number = column.number(row);
    if (!std::isnan(number)) {
      if (numbers++ > 0) steps.push_back(number - last);
      fractions += number != std::floor(number);
      least = std::fmin(least, number);
      greatest = std::fmax(greatest, number);
      last = number;
    } else if (const auto moment = parse_moment(column.text(row))) {
      if (moments++ == 0) first_moment = moment;
    }
  }
}

bool ColumnProfile::never_falls() const {
  return numeric() && mostly([](double step) { return step >= 0; });
}

bool ColumnProfile::rises() const {
  return numeric() && mostly([](double step) { return step > 0; });
}

bool ColumnProfile::rises_evenly() const {
  if (steps.empty()) return numeric();
  std::vector<double> sorted = steps;
  std::ranges::sort(sorted);
  const double median = sorted[sorted.size() / 2];
  return rises() && mostly([&](double step) { return std::abs(step - median) <= 0.05 * median; });
}

bool ColumnProfile::counts() const {
  return whole() && mostly([](double step) { return step == 1; });
}

ColumnLevels::ColumnLevels(const Column& column, const ValueReader& values) {
  for (std::size_t row = 0, last = 0; row < column.size() && examples.size() <= kMostLevels; ++row) {
    if (values.missing(column, row)) continue;
    if (cells++ > 0 && same_cell(column, row, last)) continue;
    changes += !examples.empty();
    if (std::ranges::none_of(examples, [&](std::size_t seen) { return same_cell(column, row, seen); }))
      examples.push_back(row);
    last = row;
  }
}

}  // namespace amore
