#include "core/table/dates.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <string>

#include "core/names.hpp"

namespace amore {
namespace {

constexpr std::size_t kLongestMoment = 64;

/// Consumes a lower-case date or time from the left.
class MomentScanner {
 public:
  explicit MomentScanner(std::string_view text) : rest_(text) {}

  std::optional<Moment> moment() {
    Moment moment;
    const std::string_view start = rest_;
    const Field days = field();
    if (days.digits > 0 && (take(" days") || take(" day") || take("d ") || take(" d "))) {
      moment.seconds = days.value * moment.period;
      moment.has_clock = true;
    } else {
      rest_ = start;
      moment.date = date();
      if (!moment.date) rest_ = start;
    }
    if (rest_.empty()) return moment.date || moment.has_clock ? std::optional(moment) : std::nullopt;
    if (rest_ != start) skip("t_, ");
    if (!clock(moment) || !zone(moment) || !rest_.empty()) return std::nullopt;
    return moment;
  }

 private:
  struct Field {
    std::int64_t value = 0;
    int digits = 0;
    bool month_name = false;
  };

  bool take(std::string_view word) {
    if (!rest_.starts_with(word)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }

  void skip(std::string_view characters) {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(characters), rest_.size()));
  }

  bool at_digit() const { return !rest_.empty() && rest_.front() >= '0' && rest_.front() <= '9'; }

  Field field(int most_digits = 6) {
    Field found;
    for (; at_digit() && found.digits < most_digits; ++found.digits, rest_.remove_prefix(1)) {
      found.value = 10 * found.value + (rest_.front() - '0');
    }
    return found;
  }

  /// The position, from 1, of the name that comes next in full or shortened to three letters or more; or 0.
  template <std::size_t kCount>
  int name(const std::array<std::string_view, kCount>& names) {
    const std::string_view word = rest_.substr(0, rest_.find_first_not_of("abcdefghijklmnopqrstuvwxyz"));
    const auto found = std::ranges::find_if(names, [&](std::string_view full) { return full.starts_with(word); });
    if (word.size() < 3 || found == names.end()) return 0;
    rest_.remove_prefix(word.size());
    return static_cast<int>(found - names.begin()) + 1;
  }

  Field date_field() {
    constexpr std::array<std::string_view, 12> kMonths{"january",   "february", "march",    "april",
                                                       "may",       "june",     "july",     "august",
                                                       "september", "october",  "november", "december"};
    return at_digit() ? field(4) : Field{.value = name(kMonths), .month_name = true};
  }

  /// The first character of the gap between two fields of a date, or 0.
  char date_gap() {
    if (take("年") || take("月")) return '-';
    const std::string_view before = rest_;
    skip("-/., ");
    return rest_ == before ? '\0' : before.front();
  }

  std::optional<Date> date() {
    constexpr std::array<std::string_view, 7> kDays{"monday", "tuesday",  "wednesday", "thursday",
                                                    "friday", "saturday", "sunday"};
    if (name(kDays) > 0) skip(", ");
    const Field a = date_field();
    const char gap = date_gap();
    const Field b = date_field();
    const auto make = [](Field year, Field month, Field day, bool either_order) -> std::optional<Date> {
      if ((year.digits != 2 && year.digits != 4) || day.month_name) return std::nullopt;
      if (year.digits == 2) year.value += year.value < 69 ? 2000 : 1900;
      const Date made{static_cast<int>(year.value), static_cast<int>(month.value), static_cast<int>(day.value),
                      either_order};
      return made.days() || (either_order && made.swapped().days()) ? std::optional(made) : std::nullopt;
    };
    if (gap == 0) return std::nullopt;
    if (rest_.empty() && a.digits == 4 && gap == '-') return make(a, b, {1}, false);
    const char second_gap = date_gap();
    const Field c = date_field();
    take("日");
    if (a.month_name) return make(c, a, b, false);
    if (!b.month_name && (gap != second_gap || gap == ',' || gap == ' ')) return std::nullopt;
    if (a.digits == 4) return make(a, b, c, false);
    return make(c, b, a, !b.month_name && gap != '.');
  }

  bool clock(Moment& moment) {
    Field hours = field();
    if (hours.digits == 0 || !take(":")) return false;
    Field minutes = field(2);
    const bool has_seconds = take(":");
    Field seconds = has_seconds ? field(2) : Field{};
    if (minutes.digits == 0 || minutes.value > 59 || seconds.value > 60 || (has_seconds && seconds.digits == 0))
      return false;
    if (take(".") || take(",") || take(":")) {
      const Field fraction = field(15);
      skip("0123456789");
      double scale = 1;
      for (int i = 0; i < fraction.digits; ++i) scale *= 10;
      moment.fraction = static_cast<double>(fraction.value) / scale;
      if (!has_seconds) {
        seconds = minutes;
        minutes = hours;
        hours = {};
        moment.period = 3600;
      }
    }
    skip(" ");
    if (const bool afternoon = take("pm"); afternoon || take("am"))
      hours.value = hours.value % 12 + (afternoon ? 12 : 0);
    moment.seconds += 3600 * hours.value + 60 * minutes.value + seconds.value;
    moment.has_clock = true;
    return true;
  }

  bool zone(Moment& moment) {
    skip(" ");
    if (take("z")) return true;
    if (!take("utc")) take("gmt");
    const int sign = take("+") ? 1 : take("-") ? -1 : 0;
    if (sign == 0) return true;
    const Field hours = field(2);
    take(":");
    moment.seconds -= sign * (3600 * hours.value + 60 * field(2).value);
    return hours.digits > 0;
  }

  std::string_view rest_;
};

}  // namespace

std::optional<std::int64_t> Date::days() const {
  if (month < 1 || month > 12 || day < 1 || day > 31) return std::nullopt;
  const auto date = std::chrono::year(year) / month / day;
  if (!date.ok()) return std::nullopt;
  return std::chrono::sys_days(date).time_since_epoch().count();
}

std::string date_text(std::int64_t days) {
  const std::chrono::year_month_day date{std::chrono::sys_days(std::chrono::days(days))};
  return fmt::format("{:04}-{:02}-{:02}", static_cast<int>(date.year()), static_cast<unsigned>(date.month()),
                     static_cast<unsigned>(date.day()));
}

std::string clock_text(std::int64_t nanoseconds) {
  const std::int64_t seconds = nanoseconds / kNanosecondsInSecond;
  std::string text = fmt::format("{:02}:{:02}:{:02}.{:09}", seconds / 3600, seconds / 60 % 60, seconds % 60,
                                 nanoseconds % kNanosecondsInSecond);
  while (text.ends_with("000")) text.resize(text.size() - 3);
  if (text.ends_with('.')) text.pop_back();
  return text;
}

std::optional<Moment> parse_moment(std::string_view text) {
  if (text.size() > kLongestMoment) return std::nullopt;
  const std::string lower = lower_case(text);
  return MomentScanner(lower).moment();
}

}  // namespace amore
