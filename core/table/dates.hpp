#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace amore {

inline constexpr std::int64_t kSecondsInDay = 86400;
inline constexpr std::int64_t kNanosecondsInSecond = 1'000'000'000;

struct Date {
  int year = 0;
  int month = 0;
  int day = 0;
  /// Whether it was written like 01/02/2024, so that month and day may be the other way round.
  bool either_order = false;

  /// Days since 1970, if there is such a date.
  std::optional<std::int64_t> days() const;
  Date swapped() const { return {year, day, month, either_order}; }
  bool operator==(const Date&) const = default;
};

/// A date, a time of day or a duration, or a date and a time.
struct Moment {
  std::optional<Date> date;
  bool has_clock = false;
  std::int64_t seconds = 0;  ///< Since midnight, in UTC if a zone was given.
  double fraction = 0;
  std::int64_t period = 86400;  ///< When the clock starts again: after a day, or an hour for 59:59.9.
};

/// Reads ISO 8601, 31.01.2024, 1/31/2024, 31-Jan-24, "Jan 31, 2024", 13:05:59.25, "1:05 PM", "2 days 01:00:00",
/// "2d 01:00:00" and their combinations. 13:05 is hours and minutes, and 13:05.5 minutes and seconds.
std::optional<Moment> parse_moment(std::string_view text);

/// "2024-01-31", from the days since 1970.
std::string date_text(std::int64_t days);
/// "13:05:59.250". The hours may pass 24.
std::string clock_text(std::int64_t nanoseconds);

}  // namespace amore
