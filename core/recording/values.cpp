#include "core/recording/values.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/names.hpp"
#include "core/table/cells.hpp"
#include "core/table/vocabulary.hpp"

namespace amore {
namespace {

/// From here up, times are taken to count from an epoch. Below the upper bound, their differences fit in 64 bits.
constexpr double kLargeTime = 1e8;
constexpr double kLargestTime = 4e18;

/// 20240131 in a column called "date".
std::optional<Date> compact_date(const Column& column, std::size_t row) {
  const double number = column.number(row);
  if (!(number >= 1e7 && number < 3e7) || number != std::floor(number)) return std::nullopt;
  const auto digits = static_cast<int>(number);
  const Date date{digits / 10000, digits / 100 % 100, digits % 100};
  return date.days() ? std::optional(date) : std::nullopt;
}

}  // namespace

ValueReader::ValueReader(const Table& table, const DataSettings& settings)
    : table_(table), missing_texts_(settings.missing) {
  for (const std::string& text : settings.missing) {
    if (const auto number = parse_number(text)) missing_numbers_.push_back(number->value);
  }
}

bool ValueReader::is_missing(const Column& column, std::size_t row) const {
  const double number = column.number(row);
  if (!std::isnan(number)) return std::isinf(number) || std::ranges::count(missing_numbers_, number) > 0;
  return means_missing(column.text(row)) || std::ranges::count(missing_texts_, column.text(row)) > 0;
}

void ValueReader::fail(const Column& column, std::size_t row, std::string_view complaint) const {
  throw InputError(fmt::format("{}, column {}: {} {}", table_.place(row), in_quotes(column.name),
                               in_quotes(column.spelling(row)), complaint));
}

std::uint32_t Identities::of(std::size_t row) {
  if (!last_row_ || !same_cell(column_, row, *last_row_)) {
    std::string name = column_.spelling(row);
    auto found = index_.find(name);
    if (found == index_.end()) {
      // Both spellings are entered, so that each is composed only once.
      const auto [composed, fresh] = index_.emplace(compose(name), names_.size());
      if (fresh) names_.push_back(composed->first);
      found = index_.emplace(std::move(name), composed->second).first;
    }
    last_ = found->second;
  }
  last_row_ = row;
  return last_;
}

TimeReader::TimeReader(const Column& times, const Column* dates, const ValueReader& values,
                       const DataSettings& settings)
    : times_(times), dates_(dates), values_(values) {
  choose_date_order(settings);
}

void TimeReader::choose_date_order(const DataSettings& settings) {
  if (!settings.date_order.empty()) month_first_ = settings.date_order == "mdy";
  const Column& column = dates_ != nullptr ? *dates_ : times_;
  for (std::size_t row = 0; row < column.size() && !month_first_; ++row) {
    if (values_.missing(column, row)) continue;
    const auto found = parse_moment(column.text(row));
    if (!found || !found->date || !found->date->either_order) return;
    if (found->date->day > 12 || found->date->month > 12) month_first_ = found->date->month > 12;
  }
}

void TimeReader::choose_form(std::size_t row) {
  const std::string first = in_quotes(times_.spelling(row));
  const double number = times_.number(row);
  if (std::isnan(number) || (name_hint(times_.name) == NameHint::date && compact_date(times_, row))) {
    // Some programs leave the clock off at midnight.
    const bool clock = moment(times_, row).has_clock ||
                       (row + 1 < times_.size() && times_.text(row + 1).find(':') != std::string_view::npos);
    form_ = clock ? Form::seconds : Form::days;
    meaning_ = fmt::format("in {} since {}", clock ? "seconds" : "days", first);
  } else if (times_.sampling) {
    form_ = Form::numbers;
    meaning_ = "in seconds, from the sample numbers and the header's Start and Increment";
  } else if (number >= kLargeTime && number < kLargestTime) {
    form_ = Form::large_numbers;
    meaning_ = "counted from " + first;
  } else {
    form_ = Form::numbers;
  }
}

Moment TimeReader::moment(const Column& column, std::size_t row) const {
  if (const auto date = compact_date(column, row)) return {.date = date};
  const auto found = parse_moment(column.text(row));
  if (!found)
    values_.fail(column, row, form_ ? "is not a date or time like those above" : "is not a number, a date or a time");
  return *found;
}

std::int64_t TimeReader::day_number(const Date& date, const Column& column, std::size_t row) {
  if (date.either_order && !month_first_) {
    // Within one day the order makes no difference.
    if (only_date_.value_or(date) != date)
      values_.fail(column, row, "could have the day or the month first; set data.date_order to \"dmy\" or \"mdy\"");
    only_date_ = date;
  }
  const auto days = (date.either_order && month_first_.value_or(false) ? date.swapped() : date).days();
  if (!days)
    values_.fail(column, row,
                 fmt::format("is not a date with the {} first; check data.date_order",
                             month_first_.value_or(false) ? "month" : "day"));
  return *days;
}

TimeReader::Stamp TimeReader::large_number(std::size_t row) const {
  const double number = values_.value(times_, row);
  if (std::abs(number) >= kLargestTime) values_.fail(times_, row, "is too far from the first time");
  // The digits as written, or the shortest that give this double, are nearer the truth than the double is.
  std::string digits = times_.spelling(row);
  std::ranges::replace(digits, ',', '.');
  Stamp stamp;
  const char* const end = digits.data() + digits.size();
  const char* rest = std::from_chars(digits.data(), end, stamp.whole).ptr;
  const bool plain = number >= 1 && digits.find_first_not_of("0123456789.") == std::string::npos &&
                     std::abs(static_cast<double>(stamp.whole) - number) <= 1;
  if (!plain) return {static_cast<std::int64_t>(number), number - std::trunc(number)};
  std::from_chars(rest, end, stamp.fraction);
  return stamp;
}

TimeReader::Stamp TimeReader::calendar_stamp(std::size_t row) {
  Moment found = moment(times_, row);
  const bool apart = !found.date && dates_ != nullptr;
  if (apart) found.date = moment(*dates_, row).date;
  if (found.date)
    return {day_number(*found.date, apart ? *dates_ : times_, row) * kSecondsInDay + found.seconds, found.fraction};
  if (last_clock_ < found.period && last_clock_ - found.seconds > found.period / 2) wrapped_ += found.period;
  last_clock_ = found.seconds;
  return {wrapped_ + found.seconds, found.fraction};
}

double TimeReader::at(std::size_t row) {
  if (values_.missing(times_, row) || (dates_ != nullptr && values_.missing(*dates_, row))) return kEmptyCell;
  if (!form_) choose_form(row);
  if (form_ == Form::numbers) {
    const double number = values_.value(times_, row);
    return times_.sampling ? times_.sampling->start + times_.sampling->step * number : number;
  }
  const Stamp stamp = form_ == Form::large_numbers ? large_number(row) : calendar_stamp(row);
  if (!origin_) origin_ = stamp;
  const double elapsed = static_cast<double>(stamp.whole - origin_->whole) + (stamp.fraction - origin_->fraction);
  return form_ == Form::days ? elapsed / kSecondsInDay : elapsed;
}

}  // namespace amore
