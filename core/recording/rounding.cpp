#include "core/recording/rounding.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>
#include <optional>
#include <string_view>
#include <tuple>

namespace amore {
namespace {

constexpr double kUnbounded = std::numeric_limits<double>::infinity();

/// How finely a column was written: to so many significant digits, or to so many decimals.
class Precision {
 public:
  explicit Precision(std::span<const double> stamps) {
    const std::size_t stride = stamps.size() / 10000 + 1;
    for (std::size_t i = 0; i < stamps.size(); i += stride) {
      if (stamps[i] == 0) continue;
      // Twelve digits, since times that count from an origin carry the error of a subtraction.
      std::array<char, 32> buffer{};
      std::to_chars(buffer.begin(), buffer.end(), std::abs(stamps[i]), std::chars_format::scientific, 11);
      const std::size_t last = std::string_view(buffer.data(), 13).find_last_not_of("0.");
      const int digits = std::max(1, static_cast<int>(last));
      digits_ = std::max(digits_, digits);
      finest_ = std::min(finest_, unit_of_digit(stamps[i], digits));
    }
  }

  /// The value of the last digit of a stamp.
  double at(double stamp) const { return stamp == 0 ? finest_ : std::max(finest_, unit_of_digit(stamp, digits_)); }

 private:
  static double unit_of_digit(double stamp, int digit) {
    return std::pow(10, std::floor(std::log10(std::abs(stamp)) + 1e-12) - digit + 1);
  }

  int digits_ = 1;
  double finest_ = kUnbounded;
};

/// The end of the run of equal stamps that starts at `begin`.
std::size_t run_end(std::span<const double> stamps, std::size_t begin) {
  return std::upper_bound(stamps.begin() + begin, stamps.end(), stamps[begin]) - stamps.begin();
}

/// How far each row's true time may be from its stamp.
std::vector<double> stamp_margins(std::span<const double> stamps, const Precision& precision) {
  std::vector<double> margins(stamps.size());
  for (std::size_t begin = 0, end = 0; begin < stamps.size(); begin = end) {
    end = run_end(stamps, begin);
    const double gap = std::min(begin > 0 ? stamps[begin] - stamps[begin - 1] : kUnbounded,
                                end < stamps.size() ? stamps[end] - stamps[begin] : kUnbounded);
    const double width = std::max(precision.at(stamps[begin]), end - begin > 1 ? gap : 0);
    std::fill(margins.begin() + begin, margins.begin() + end, width / 2);
  }
  return margins;
}

/// Pulls a string taut from the first stamp to the last, through the gates stamp +- margin.
std::vector<double> taut_string(std::span<const double> stamps, std::span<const double> margins) {
  std::vector<double> times(stamps.begin(), stamps.end());
  for (std::size_t anchor = 0; anchor + 1 < stamps.size();) {
    // The slopes from the anchor that pass all gates so far, and the gates that bound them.
    double low = -kUnbounded, high = kUnbounded, slope = 0;
    std::size_t low_gate = anchor, high_gate = anchor, corner = anchor;
    for (std::size_t i = anchor + 1; corner == anchor; ++i) {
      const bool last = i + 1 == stamps.size();
      const double margin = last ? 0 : margins[i];
      const double bottom = (stamps[i] - margin - times[anchor]) / static_cast<double>(i - anchor);
      const double top = (stamps[i] + margin - times[anchor]) / static_cast<double>(i - anchor);
      if (bottom > high) {
        std::tie(corner, slope) = std::pair(high_gate, high);
      } else if (top < low) {
        std::tie(corner, slope) = std::pair(low_gate, low);
      } else if (last) {
        std::tie(corner, slope) = std::pair(i, top);
      }
      if (bottom >= low) std::tie(low_gate, low) = std::pair(i, bottom);
      if (top <= high) std::tie(high_gate, high) = std::pair(i, top);
    }
    for (std::size_t i = anchor + 1; i <= corner; ++i)
      times[i] = times[anchor] + std::max(slope, 0.0) * static_cast<double>(i - anchor);
    anchor = corner;
  }
  return times;
}

void spread_series(std::span<double> stamps, const Precision& precision) {
  if (stamps.front() == stamps.back()) return;
  std::vector<double> times = taut_string(stamps, stamp_margins(stamps, precision));
  // A recording starts and stops anywhere within a stamp, so the end runs take the pace of those next to them.
  const std::size_t second = run_end(stamps, 0);
  const std::size_t last = std::ranges::lower_bound(stamps, stamps.back()) - stamps.begin();
  if (last > second + 1) {
    const double opening = times[second + 1] - times[second], closing = times[last - 1] - times[last - 2];
    for (std::size_t i = second; second > 1 && i-- > 0;) times[i] = times[i + 1] - opening;
    for (std::size_t i = last; last + 1 < times.size() && i < times.size(); ++i) times[i] = times[i - 1] + closing;
  }
  std::ranges::copy(times, stamps.begin());
}

}  // namespace

bool stamps_look_rounded(const Dataset& data) {
  constexpr double kAlike = 3;
  std::vector<double> within(data.states.size()), across(data.states.size());
  std::size_t repeats = 0, runs = 0, snug_runs = 0;
  std::optional<Precision> precision;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row + 1 < series.end(); ++row) {
      if (data.time[row] != data.time[row - 1] || !data.complete(row) || !data.complete(row - 1)) continue;
      ++repeats;
      if (!data.has_step(row + 1)) continue;
      // The last repeat of a run, against the step out of it. After a stamp that is merely wrong, that step is double.
      if (!precision) precision.emplace(data.time);
      ++runs;
      const bool long_run = row >= series.begin + 2 && data.time[row - 2] == data.time[row];
      snug_runs += long_run || data.time[row + 1] - data.time[row] < 1.5 * precision->at(data.time[row]);
      for (std::size_t m = 0; m < within.size(); ++m) {
        within[m] += std::abs(data.values(row, m) - data.values(row - 1, m));
        across[m] += std::abs(data.values(row + 1, m) - data.values(row, m));
      }
    }
  }
  if (runs < 3 || 100 * repeats < data.rows() || 2 * snug_runs <= runs) return false;
  for (std::size_t m = 0; m < within.size(); ++m) {
    if (within[m] > kAlike * across[m] || across[m] > kAlike * within[m]) return false;
  }
  return true;
}

void spread_rounded_stamps(Dataset& data) {
  const Precision precision(data.time);
  for (const Series& series : data.series)
    spread_series(std::span(data.time).subspan(series.begin, series.length), precision);
}

}  // namespace amore
