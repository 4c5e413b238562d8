#include "models/automaton/visits.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace amore {
namespace {

/// Up to this share of a step's own motion, an error is a slip of an integrator or a clock, and not a jump.
constexpr double kSlip = 0.1;
/// The share of events that must agree on a property for all to have it.
constexpr double kMost = 0.8;

/// The rows on both sides of an event.
struct Cut {
  std::size_t before = 0;
  std::size_t after = 0;
  std::size_t to = 0;
};

/// [row of the series]: the largest error of the trapezoid rule, in standard deviations. It costs one evaluation of
/// the equations a row, and its own error is smooth, so a jump stands out from its neighbours.
std::vector<float> roughness(const Trajectory& trajectory, const Series& series, std::span<const int> modes) {
  const Dataset& data = trajectory.data();
  Flow flow(trajectory.model());
  std::vector<float> rough(series.length);
  std::vector<double> start(trajectory.model().states);
  std::vector<double> end(start.size());
  std::size_t end_row = series.end();
  for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
    if (!data.complete(row) || !data.complete(row - 1)) continue;
    const auto mode = static_cast<std::size_t>(modes[row]);
    start.swap(end);
    if (end_row != row - 1 || modes[row] != modes[row - 1]) flow.rate(mode, data.values.row(row - 1), start);
    flow.rate(mode, data.values.row(row), end);
    end_row = row;
    const double dt = data.time[row] - data.time[row - 1];
    double largest = 0;
    for (std::size_t m = 0; m < start.size(); ++m) {
      const double error = data.values(row, m) - data.values(row - 1, m) - dt * (start[m] + end[m]) / 2;
      largest = std::fmax(largest, std::abs(error) / trajectory.deviation(mode, m, dt));
    }
    rough[row - series.begin] = static_cast<float>(std::min(largest, 1e30));
  }
  return rough;
}

/// Steps in which the state jumps: far outside the noise, and alone in that, unlike the two steps round a spike.
std::vector<Cut> find_jumps(Trajectory& trajectory, const Series& series, std::span<const int> modes) {
  constexpr float kAlone = 3;
  const Dataset& data = trajectory.data();
  // A jump of a latent state shows only in the rows that follow, which smears it over the steps on both sides.
  const std::size_t smear = trajectory.model().latent > 0 ? 1 : 0;
  const std::vector<float> rough = roughness(trajectory, series, modes);
  std::vector<Cut> jumps;
  for (std::size_t t = 2 + smear; t + 1 + smear < series.length; ++t) {
    const bool peak = rough[t] > kBeyondNoise && rough[t] > rough[t - 1] && rough[t] >= rough[t + 1];
    if (!peak || rough[t] < kAlone * std::max(rough[t - 1 - smear], rough[t + 1 + smear])) continue;
    const std::size_t row = series.begin + t;
    if (!data.complete(row - 2 - smear) || !data.complete(row + 1 + smear)) continue;
    const auto mode = static_cast<std::size_t>(modes[row]);
    const TimedPoint reached = trajectory.carry(trajectory.at_row(series, row - 1), mode, static_cast<double>(row));
    for (std::size_t m = 0; m < trajectory.model().states; ++m) {
      const double deviation = trajectory.deviation(mode, m, data.time[row] - data.time[row - 1]);
      const double motion = std::abs(reached.point[m] - data.values(row - 1, m));
      if (std::abs(data.values(row, m) - reached.point[m]) > kBeyondNoise * deviation + kSlip * motion) {
        jumps.push_back({row - 1 - smear, row + smear, mode});
        break;
      }
    }
  }
  return jumps;
}

/// A step has the mode that drove most of it, so a switch lies in the two steps round a change of mode. A jump there
/// is the same event, and with noise the better sign of where it is.
std::vector<Cut> find_cuts(Trajectory& trajectory, const Series& series, std::span<const int> modes) {
  const std::size_t slack = trajectory.model().noisy ? 3 : 0;
  const std::vector<Cut> jumps = find_jumps(trajectory, series, modes);
  auto jump = jumps.begin();
  std::vector<Cut> cuts;
  for (std::size_t row = series.begin + 2; row < series.end(); ++row) {
    if (modes[row] == modes[row - 1]) continue;
    Cut cut{row - 2, row, static_cast<std::size_t>(modes[row])};
    for (; jump != jumps.end() && jump->before < cut.after + slack; ++jump) {
      if (jump->after + slack <= cut.before) {
        cuts.push_back(*jump);
      } else if (trajectory.model().noisy) {
        cut = {jump->before, jump->after, cut.to};
      }
    }
    cuts.push_back(cut);
  }
  cuts.insert(cuts.end(), jump, jumps.end());
  return cuts;
}

double tolerance_of(const Visit& visit, const Model& model, const Array2<float>& posterior) {
  const auto rows = static_cast<double>(visit.before - visit.first);
  const auto doubtful = [&](std::size_t row) {
    return !posterior.empty() && std::ranges::max(posterior.row(row)) < 0.9;
  };
  std::size_t low = visit.before;
  std::size_t high = visit.after;
  while (low > visit.first && doubtful(low)) --low;
  while (high + 1 < visit.series.end() && high < visit.after + visit.next_rows && doubtful(high + 1)) ++high;
  const auto doubt = static_cast<double>(visit.before - low + high - visit.after);
  constexpr double kMostRows = 500;
  return std::clamp(std::min(doubt + (model.noisy ? 1 + 0.1 * rows : 0.02 * rows), rows / 4), 1.0, kMostRows);
}

/// The flow out of a visit less the flow into the next, at a position.
struct Gap {
  std::vector<double> size;    ///< [state]
  std::vector<double> slope;   ///< Its rate.
  std::vector<double> motion;  ///< The speed of the faster flow.
};

Gap gap_at(Trajectory& trajectory, const Visit& visit, const Exit& exit, double position) {
  const std::size_t next = visit.next.value_or(visit.mode);
  const TimedPoint out = trajectory.carry(exit.start, visit.mode, position);
  const TimedPoint in = trajectory.carry(exit.finish, next, position);
  const std::vector<double> out_rate = trajectory.rate(visit.mode, out);
  const std::vector<double> in_rate = trajectory.rate(next, in);
  Gap gap;
  for (std::size_t m = 0; m < out_rate.size(); ++m) {
    gap.size.push_back(out.point[m] - in.point[m]);
    gap.slope.push_back(out_rate[m] - in_rate[m]);
    gap.motion.push_back(std::max(std::abs(out_rate[m]), std::abs(in_rate[m])));
  }
  return gap;
}

double time_across(const Dataset& data, const Visit& visit) { return data.time[visit.after] - data.time[visit.before]; }

/// Adds 1 for each state in which the two flows cross, or come within noise and the integrator's error of each other.
/// Over a coarse step the gap need not be monotonic, so the ends of the cut do not tell all.
void count_meetings(Trajectory& trajectory, const Visit& visit, const Exit& exit, std::span<double> meetings) {
  const double across = time_across(trajectory.data(), visit);
  std::vector<bool> met(meetings.size());
  const Gap first = gap_at(trajectory, visit, exit, exit.start.position);
  for (const double along : {1.0, 0.5, 0.25, 0.75, 0.0}) {
    const Gap gap =
        gap_at(trajectory, visit, exit, trajectory.position_after(visit.series, visit.before, along * across));
    for (std::size_t m = 0; m < met.size(); ++m) {
      const double close =
          kBeyondNoise / 2 * trajectory.deviation(visit.mode, m, across) + kSlip * gap.motion[m] * across;
      met[m] = met[m] || gap.size[m] * first.size[m] <= 0 || std::abs(gap.size[m]) < close;
    }
    if (std::ranges::count(met, false) == 0) break;
  }
  for (std::size_t m = 0; m < met.size(); ++m) meetings[m] += met[m] ? 1 : 0;
}

/// The sums over the states that do not jump, in units of their noise, for a step of Gauss-Newton.
struct Misfit {
  double squares = 0;
  double gradient = 0;
  double information = 0;
};

Misfit misfit_of(const Trajectory& trajectory, const Visit& visit, const std::vector<bool>& jumps, const Gap& gap) {
  Misfit misfit;
  for (std::size_t m = 0; m < jumps.size(); ++m) {
    if (jumps[m]) continue;
    const double weight = std::pow(trajectory.deviation(visit.mode, m, time_across(trajectory.data(), visit)), -2);
    misfit.squares += weight * gap.size[m] * gap.size[m];
    misfit.gradient += weight * gap.size[m] * gap.slope[m];
    misfit.information += weight * gap.slope[m] * gap.slope[m];
  }
  return misfit;
}

/// The time of an event since the start of its cut.
struct Meeting {
  double time = 0;
  double error = 0;
  double squares = 0;
};

/// Gauss-Newton, down to a small part of `finest`. Where the flows say nothing, the error stays the whole cut.
Meeting meet_from(Trajectory& trajectory, const Visit& visit, const std::vector<bool>& jumps, const Exit& exit,
                  double time, double finest) {
  constexpr int kMostIterations = 12;
  const double across = time_across(trajectory.data(), visit);
  Meeting meeting{.time = time, .error = across};
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    const double position = trajectory.position_after(visit.series, visit.before, meeting.time);
    const Misfit misfit = misfit_of(trajectory, visit, jumps, gap_at(trajectory, visit, exit, position));
    const double change = misfit.gradient / misfit.information;
    if (!std::isfinite(change)) break;
    meeting.squares = misfit.squares;
    meeting.error = 3 * std::sqrt(std::max(1.0, misfit.squares) / misfit.information);
    const double last = std::exchange(meeting.time, std::clamp(meeting.time - change, 0.0, across));
    if (std::abs(meeting.time - last) < finest / 100) break;
  }
  return meeting;
}

void place_exit(Trajectory& trajectory, const Visit& visit, const std::vector<bool>& jumps, Exit& exit) {
  const double across = time_across(trajectory.data(), visit);
  const double finest = kResolved * (across > 0 ? across / static_cast<double>(visit.after - visit.before)
                                                : trajectory.model().time_step);
  Meeting best = meet_from(trajectory, visit, jumps, exit, across / 2, finest);
  // Over a coarse step the flows may come close twice, and meet only once.
  for (const double start : {0.0, across}) {
    if (best.squares < kBeyondNoise * kBeyondNoise || best.error < finest) break;
    const Meeting other = meet_from(trajectory, visit, jumps, exit, start, finest);
    if (other.squares < best.squares / 2) best = other;
  }
  const auto position = [&](double time) { return trajectory.position_after(visit.series, visit.before, time); };
  exit.position = position(best.time);
  exit.earliest = position(std::max(best.time - best.error, 0.0) - finest);
  exit.latest = position(std::min(best.time + best.error, across) + finest);
}

/// A solver that stops at events puts them on samples too, but then the steps round them are uneven.
bool keeps_to_grid(const Dataset& data, const Exit& exit) {
  const double nearest = std::round(exit.position);
  const auto row = static_cast<std::size_t>(nearest);
  if (row == exit.start.series.begin || row + 1 == exit.start.series.end()) return false;
  const double step = data.time[row] - data.time[row - 1];
  return std::abs(exit.position - nearest) < 0.03 && exit.latest - exit.earliest < 0.5 &&
         std::abs(data.time[row + 1] - data.time[row] - step) < 0.01 * step;
}

}  // namespace

std::size_t Visit::memory(const Model& model) const {
  constexpr std::size_t kLongest = 24;
  return model.noisy ? std::min((before - first) / 4, kLongest) : 0;
}

std::vector<Visit> find_visits(Trajectory& trajectory, const Segmentation& segmentation) {
  constexpr std::size_t kWidestCut = 6;
  const Dataset& data = trajectory.data();
  std::vector<Visit> visits;
  for (const Series& series : data.series) {
    if (series.length < 2) continue;
    const std::vector<Cut> cuts = find_cuts(trajectory, series, segmentation.modes);
    Visit visit{.series = series,
                .mode = static_cast<std::size_t>(segmentation.modes[series.begin + 1]),
                .first = series.begin};
    for (std::size_t i = 0; i < cuts.size(); ++i) {
      Cut cut = cuts[i];
      while (cut.before > series.begin && !trajectory.usable(series, cut.before)) --cut.before;
      while (cut.after + 1 < series.end() && !trajectory.usable(series, cut.after)) ++cut.after;
      const bool seen = data.complete(cut.before) && data.complete(cut.after) && cut.after - cut.before <= kWidestCut;
      const std::size_t next_end = i + 1 < cuts.size() ? cuts[i + 1].before : series.end() - 1;
      visit.next = seen ? std::optional(cut.to) : std::nullopt;
      visit.first = std::min(visit.first, cut.before);
      visit.before = cut.before;
      visit.after = cut.after;
      visit.next_rows = std::max(next_end, cut.after) - cut.after;
      visit.tolerance = tolerance_of(visit, trajectory.model(), segmentation.posterior);
      visits.push_back(visit);
      visit = {.series = series, .mode = cut.to, .first = cut.after};
    }
    visit.before = visit.after = series.end() - 1;
    visit.tolerance = tolerance_of(visit, trajectory.model(), segmentation.posterior);
    visits.push_back(visit);
  }
  return visits;
}

void Exit::keep_to(double row, Timing how) {
  position = latest = row;
  earliest = row - 1;
  timing = how;
}

std::vector<Exit> locate_exits(Trajectory& trajectory, std::span<const Visit> visits) {
  std::vector<Exit> exits;
  std::vector<double> meetings(trajectory.model().states);
  for (const Visit& visit : visits) {
    const std::size_t memory = visit.memory(trajectory.model());
    const std::size_t ahead = std::min(memory, visit.next_rows / 2);
    exits.push_back(
        {.start = trajectory.settle(visit.series, visit.mode, visit.before - memory, visit.before),
         .finish = trajectory.settle(visit.series, visit.next.value_or(visit.mode), visit.after + ahead, visit.after)});
    count_meetings(trajectory, visit, exits.back(), meetings);
  }
  const double most = kMost * static_cast<double>(visits.size());
  std::vector<bool> jumps(meetings.size());
  for (std::size_t m = 0; m < jumps.size(); ++m) jumps[m] = meetings[m] < most;
  for (std::size_t i = 0; i < visits.size(); ++i) place_exit(trajectory, visits[i], exits[i].jumps = jumps, exits[i]);

  // Where a state jumps, it is the resets that tell whether the events keep to the samples.
  const auto on_grid =
      std::ranges::count_if(exits, [&](const Exit& exit) { return keeps_to_grid(trajectory.data(), exit); });
  if (std::ranges::count(jumps, true) == 0 && visits[0].next != visits[0].mode &&
      static_cast<double>(on_grid) >= most) {
    for (Exit& exit : exits) exit.keep_to(std::round(exit.position), Timing::at_sample);
  }
  return exits;
}

std::size_t last_row_before(Trajectory& trajectory, const Visit& visit, const Exit& exit) {
  const Dataset& data = trajectory.data();
  std::size_t row = visit.before + 1;
  for (; row < visit.after; ++row) {
    const TimedPoint out = trajectory.carry(exit.start, visit.mode, static_cast<double>(row));
    const TimedPoint in = trajectory.carry(exit.finish, visit.next.value_or(visit.mode), static_cast<double>(row));
    double from_out = 0, from_in = 0;
    for (std::size_t m = 0; m < trajectory.model().recorded(); ++m) {
      const double unit = kBeyondNoise * trajectory.deviation(visit.mode, m, time_across(data, visit)) +
                          kResolved * std::abs(out.point[m] - exit.start.point[m]);
      from_out += std::pow((data.values(row, m) - out.point[m]) / unit, 2);
      from_in += std::pow((data.values(row, m) - in.point[m]) / unit, 2);
    }
    if (!(from_out < 1 + from_in)) break;
  }
  return row - 1;
}

}  // namespace amore
