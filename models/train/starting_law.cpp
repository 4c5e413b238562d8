#include "models/train/starting_law.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "core/statistics.hpp"

namespace amore {
namespace {

/// The time of every later pass over the data grows with the range, so `auto` leaves longer durations to the tail.
constexpr std::size_t kMostLearnedCounts = 200;
/// What a random start assumes.
constexpr std::size_t kGuessedDuration = 50;
/// The share of resets that start out as returns to the same mode. The network needs some, to learn where in the state
/// space a mode does not end.
constexpr double kFirstReturns = 0.3;

/// Exits per row, with one guessed stay added to the evidence.
double guess_rate(double exits, double rows) { return (exits + 1) / (rows + kGuessedDuration); }

/// What the search's modes show of one mode's stays.
struct Stays {
  std::vector<double> whole;  ///< The lengths of those seen from start to end,
  std::vector<double> open;   ///< and of those that the end of a series cut off.
  std::vector<double> next;   ///< [mode]: how many ended in each.
  double rows = 0;

  double exits() const { return std::accumulate(next.begin(), next.end(), 0.0); }
  /// The hazard of a memoryless mode.
  double exit_rate() const { return guess_rate(exits(), rows); }
};

std::vector<Stays> count_stays(const TrainStart& start, const Dataset& data) {
  const std::size_t modes = start.model.modes.size();
  std::vector<Stays> stays(modes, {.next = std::vector(modes, 0.0)});
  if (start.modes.empty()) return stays;
  for (const Series& series : data.series) {
    int mode = -1;
    double length = 0;
    bool seen_start = false;
    for (const int now : start.modes.subspan(series.begin, series.length)) {
      if (now >= 0 && now != mode) {
        if (mode >= 0) stays[mode].next[now] += 1;
        if (seen_start) stays[mode].whole.push_back(length);
        seen_start = mode >= 0;
        mode = now;
        length = 0;
      }
      length += 1;
      if (mode >= 0) stays[mode].rows += 1;
    }
    if (seen_start) stays[mode].open.push_back(length);
  }
  return stays;
}

/// Just past nearly all the durations that are short enough to learn.
std::size_t choose_counts(std::span<const Stays> stays) {
  double longest = 0;
  for (const Stays& mode : stays) {
    std::vector<double> lengths = mode.whole;
    std::erase_if(lengths, [](double length) { return length >= kMostLearnedCounts; });
    if (4 * lengths.size() >= mode.whole.size()) longest = std::max(longest, quantile(lengths, 0.95));
  }
  return std::min(kMostLearnedCounts, static_cast<std::size_t>(1.1 * longest) + 2);
}

/// [count]: a life table, with each end spread over nearby counts and one memoryless stay added at every count.
std::vector<double> exit_hazard(const Stays& stays, std::size_t counts) {
  std::vector<double> ends(counts);
  std::vector<double> leaving(counts);  // by an end or a cut
  double in_tail = 0;                   // rows beyond the last count
  const auto last = static_cast<double>(counts);
  const auto add = [&](double length, double weight, bool ended) {
    const auto count = static_cast<std::size_t>(std::clamp(length, 1.0, last)) - 1;
    if (ended) ends[count] += weight;
    leaving[count] += weight;
    in_tail += weight * std::max(0.0, length - last);
  };
  for (const double length : stays.whole) {
    // A triangle that narrows as the evidence grows.
    const int reach = 1 + static_cast<int>(0.5 * std::min(length, last) / std::sqrt(stays.whole.size()));
    for (int offset = -reach; offset <= reach; ++offset) {
      add(length + offset, (reach + 1 - std::abs(offset)) / std::pow(reach + 1, 2), true);
    }
  }
  for (const double length : stays.open) add(length, 1, false);

  std::vector<double> hazard(counts);
  double at_risk = 0;
  for (std::size_t c = counts; c-- > 0;) {
    at_risk += leaving[c];
    hazard[c] = (ends[c] + stays.exit_rate()) / (at_risk + (c + 1 == counts ? in_tail : 0) + 1);
  }
  return hazard;
}

}  // namespace

StartingLaw starting_law(const TrainStart& start, const Dataset& data, const TrainPlan& plan) {
  const std::vector<Stays> stays = count_stays(start, data);
  const std::size_t modes = stays.size();
  const std::size_t learned = start.modes.empty() ? kGuessedDuration : choose_counts(stays);
  const std::size_t counts = plan.max_duration.value_or(std::max(learned, plan.min_duration));

  StartingLaw law{.switching = memoryless_switching(modes, 0)};
  if (plan.counts) law.switching.stay = Matrix(modes, counts);
  double all_exits = 0;
  double all_rows = 0;
  for (std::size_t from = 0; from < modes; ++from) {
    const double exits = stays[from].exits();
    const double returns = plan.counts ? kFirstReturns : 1 - stays[from].exit_rate();
    for (std::size_t to = 0; to < modes; ++to) {
      const double share = (stays[from].next[to] + 1) / (exits + static_cast<double>(modes) - 1);
      law.switching.logits(from, to) = std::log(to == from ? returns : (1 - returns) * share);
    }
    all_exits += exits;
    all_rows += stays[from].rows;
    if (!plan.counts) continue;
    const std::vector<double> hazard = exit_hazard(stays[from], counts);
    for (std::size_t c = 0; c < counts; ++c)
      law.switching.stay(from, c) = 1 - hazard[c] / (1 - returns * (1 - hazard[c]));
  }
  law.switch_rate = guess_rate(all_exits, all_rows);
  return law;
}

void fit_first_observation(Model& model, std::span<const int> modes, const Dataset& data, const TrainUnits& units) {
  constexpr double kLeastVariance = 0.02;  // Series that all start alike must not make another start impossible.
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    for (std::size_t m = 0; m < model.states; ++m) {
      double count = 1, sum = 0, squares = 1;  // Standardised, with one series that may start anywhere.
      for (const Series& series : data.series) {
        if (modes.empty() || std::cmp_not_equal(modes[series.begin + 1], k)) continue;
        const double first = standardise(data.values(series.begin, m), units.centre[m], units.spread[m]);
        count += 1;
        sum += first;
        squares += first * first;
      }
      const double mean = sum / count;
      model.modes[k].first_mean[m] = units.centre[m] + mean * units.spread[m];
      model.modes[k].first_variance[m] =
          (squares / count - mean * mean + kLeastVariance) * std::pow(units.spread[m], 2);
    }
  }
}

}  // namespace amore
