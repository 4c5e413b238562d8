#include "core/recording/behaviour.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/error.hpp"

namespace amore {
namespace {

/// Fewer steps show no behaviour.
constexpr std::size_t kTellingSteps = 10;
/// How far two clocks may drift apart, as a share of the time.
constexpr double kDrift = 0.005;
constexpr std::array kDecimalUnits{1.0, 1e3, 1e6, 1e9};

bool is_ratio_of_time_units(double ratio) {
  for (const double unit : {1.0, 24.0, 60.0, 1440.0, 3600.0, 86400.0}) {
    for (const double decimal : kDecimalUnits) {
      if (std::abs(std::max(ratio, 1 / ratio) / (unit * decimal) - 1) <= kDrift) return true;
    }
  }
  return false;
}

/// Calls `step(from, to)` for each two rows in succession at which both have a value.
template <class Step>
void for_shared_steps(std::span<const double> one, std::span<const double> other, Step step) {
  std::optional<std::size_t> last;
  for (std::size_t row = 0; row < std::min(one.size(), other.size()); ++row) {
    if (!std::isfinite(one[row]) || !std::isfinite(other[row])) continue;
    if (last) step(*last, row);
    last = row;
  }
}

/// Whole numbers that go up by one, and only ever down by a leap: on nearly every row, as a sequence number does, or
/// seldom and from the start, as the number of a cycle does.
bool is_counter(const Column& column, const ValueReader& values) {
  std::size_t steps = 0, rises = 0, by_one = 0, leaps_back = 0, steps_back = 0;
  double last = kEmptyCell, least = kEmptyCell;
  for (std::size_t row = 0; row < column.size(); ++row) {
    const double number = column.number(row), step = number - last;
    if (std::isnan(number) || values.missing(column, row)) continue;
    if (number != std::floor(number)) return false;
    steps += !std::isnan(step);
    rises += step > 0;
    by_one += step == 1;
    steps_back += step == -1;
    leaps_back += step < -1;
    least = std::fmin(least, last = number);
  }
  if (rises < kTellingSteps || 4 * by_one < 3 * rises || 10 * steps_back > rises || leaps_back > rises) return false;
  return 4 * (rises + leaps_back) >= 3 * steps || ((least == 0 || least == 1) && 4 * rises < steps);
}

/// Whether the steps change by more than their own size, as those of noise do and those of a sampled motion do not.
bool is_rough(const ColumnProfile& profile) {
  double first = 0, second = 0;
  for (std::size_t i = 1; i < profile.steps.size(); ++i) {
    first += std::abs(profile.steps[i]);
    second += std::abs(profile.steps[i] - profile.steps[i - 1]);
  }
  return profile.steps.size() >= kTellingSteps && second > first;
}

}  // namespace

std::vector<double> clock_readings(const Column& column, const ValueReader& values, const DataSettings& settings) {
  const ColumnProfile profile(column, values);
  std::vector<double> readings(column.size(), kEmptyCell);
  std::optional<TimeReader> dated;
  if (profile.calendar() && profile.first_moment->date) dated.emplace(column, nullptr, values, settings);
  try {
    for (std::size_t row = 0; row < column.size(); ++row) {
      if (values.missing(column, row)) continue;
      if (dated || !profile.calendar()) {
        readings[row] = dated ? dated->at(row) : column.number(row);
      } else if (const auto moment = parse_moment(column.text(row))) {
        readings[row] = static_cast<double>(moment->seconds) + moment->fraction;
      }
    }
  } catch (const InputError&) {
    readings.clear();
  }
  return readings;
}

bool keeps_time(std::span<const double> one, std::span<const double> other) {
  double advance = 0, other_advance = 0;
  std::size_t steps = 0, rises = 0, restarts = 0, lone_restarts = 0;
  const auto restart = [&](std::size_t from, std::size_t to) { return one[to] < one[from] || other[to] < other[from]; };
  bool after_restart = false;
  for_shared_steps(one, other, [&](std::size_t from, std::size_t to) {
    const bool again = std::exchange(after_restart, restart(from, to));
    restarts += after_restart;
    lone_restarts += after_restart && !again;
    if (after_restart) return;
    ++steps;
    rises += one[to] > one[from] && other[to] > other[from];
    advance += one[to] - one[from];
    other_advance += other[to] - other[from];
  });
  // A motion that comes back takes several steps to do so.
  if (rises < kTellingSteps || 4 * restarts > steps || 2 * lone_restarts < restarts) return false;
  const double rate = advance / other_advance;
  if (!is_ratio_of_time_units(rate)) return false;

  // Jitter and rounding put them up to a tick apart, but that does not add up.
  double apart = 0, total = 0;
  for_shared_steps(one, other, [&](std::size_t from, std::size_t to) {
    apart = restart(from, to) ? 0 : apart + (one[to] - one[from]) - rate * (other[to] - other[from]);
    total += std::abs(apart);
  });
  const double tick = advance / static_cast<double>(rises), stretch = advance / static_cast<double>(restarts + 1);
  return total / static_cast<double>(steps) <= std::min(tick, stretch / 50) + kDrift * stretch / 10;
}

bool is_epoch_stamp(const ColumnProfile& profile) {
  constexpr double kYear2000 = 946'684'800, kYear2100 = 4'102'444'800, kYear = 366 * kSecondsInDay;
  return profile.greatest > profile.least && profile.never_falls() &&
         std::ranges::any_of(kDecimalUnits,
                             [&](double unit) {
                               return profile.least >= kYear2000 * unit &&
                                      profile.greatest <= std::min(kYear2100 * unit, profile.least + kYear * unit);
                             }) &&
         profile.steps.size() >= kTellingSteps;
}

const Column* Bookkeeping::neighbour(const Column& column, std::ptrdiff_t offset) const {
  const std::ptrdiff_t index = &column - table_.columns.data() + offset;
  return index >= 0 && index < std::ssize(table_.columns) ? &table_.columns[index] : nullptr;
}

/// As `nanosec` is beside `sec`: added to whole seconds, it evens their steps out.
bool Bookkeeping::is_part_of_second(const Column& column, const ColumnProfile& profile) const {
  const auto* const unit = std::ranges::upper_bound(kDecimalUnits, profile.greatest);
  if (!profile.whole() || profile.least < 0 || unit == kDecimalUnits.end()) return false;
  return std::ranges::any_of(std::array{neighbour(column, -1), neighbour(column, 1)}, [&](const Column* seconds) {
    if (seconds == nullptr) return false;
    const ColumnProfile whole(*seconds, values_);
    if (!whole.whole() || !whole.never_falls() || whole.steps.size() != profile.steps.size()) return false;
    // A sample that was dropped leaves a step uneven either way.
    std::size_t uneven = 0, evened = 0;
    for (std::size_t i = 1; i < whole.steps.size(); ++i) {
      const double change = whole.steps[i] - whole.steps[i - 1];
      uneven += change != 0;
      evened += change != 0 && std::abs(change + (profile.steps[i] - profile.steps[i - 1]) / *unit) < 0.1;
    }
    return 3 * evened >= kTellingSteps && 3 * evened >= uneven;
  });
}

/// Whether it jitters between 0 and 1, after two columns that could be a point's coordinates in an image.
bool Bookkeeping::rates_a_point(const Column* column) const {
  if (column == nullptr) return false;
  const ColumnProfile profile(*column, values_);
  if (!(profile.least >= 0 && profile.greatest <= 1) || profile.whole() || !is_rough(profile)) return false;
  return std::ranges::all_of(std::array{neighbour(*column, -2), neighbour(*column, -1)}, [&](const Column* coordinate) {
    return coordinate != nullptr && coordinate != time_ && ColumnProfile(*coordinate, values_).greatest > 2;
  });
}

/// A tracker rates each of its points. One rating by itself is nearly sure at times, and drops at a stroke.
bool Bookkeeping::is_likelihood(const Column& column, const ColumnProfile& profile) const {
  if (!rates_a_point(&column)) return false;
  return (profile.greatest > 0.99 && std::ranges::min(profile.steps) < -0.25) ||
         std::ranges::any_of(std::array{-4, -3, 3, 4},
                             [&](int offset) { return rates_a_point(neighbour(column, offset)); });
}

std::string_view Bookkeeping::kind_of(const Column& column) {
  const ColumnProfile profile(column, values_);
  if (is_epoch_stamp(profile)) return "a time stamp";
  if (is_part_of_second(column, profile)) return "part of a time stamp";
  if (is_likelihood(column, profile)) return "a likelihood";
  if (profile.whole() && is_counter(column, values_)) return "a counter";
  if (time_ == nullptr || !profile.never_falls()) return {};
  if (!times_) times_ = clock_readings(*time_, values_, settings_);
  return keeps_time(clock_readings(column, values_, settings_), *times_) ? "a clock" : "";
}

}  // namespace amore
