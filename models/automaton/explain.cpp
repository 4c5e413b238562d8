#include "models/automaton/explain.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <iterator>
#include <numeric>

#include "core/statistics.hpp"
#include "models/automaton/guards.hpp"
#include "models/automaton/resets.hpp"
#include "models/automaton/visits.hpp"
#include "models/dynamics/crossing.hpp"
#include "models/dynamics/stepper.hpp"

namespace amore {
namespace {

constexpr std::size_t kMostVisits = 200;  // Of each ending.
constexpr std::size_t kQuietPoints = 24;
constexpr std::size_t kNearPoints = 7;

/// The visits to one mode that end alike.
struct Ending {
  std::size_t count = 0;              ///< In all the data.
  std::vector<Visit> visits;          ///< An even sample of them, cut down to their ends.
  std::vector<GuardSamples> samples;  ///< [visit]: only the quiet points and the rows, which are of the whole visit.
  Exits exits;                        ///< Empty if their ends were not seen.
  std::size_t first_samples = 0;      ///< Where its visits begin among all of the mode's.
};

/// A bounded number of one mode's visits, from all ranks, with the rows round their ends.
struct VisitSample {
  Dataset data;
  std::vector<Ending> endings;
};

/// This rank's part of an even sample of all ranks' visits, of which each has `counts`.
std::vector<Visit> even_sample(std::span<const Visit> own, std::span<const std::size_t> counts, std::size_t rank) {
  const std::size_t before = std::accumulate(counts.begin(), counts.begin() + rank, std::size_t{0});
  const std::size_t total = std::accumulate(counts.begin(), counts.end(), std::size_t{0});
  const std::size_t kept = std::min(total, kMostVisits);
  std::vector<Visit> sample;
  for (std::size_t i = 0; i < kept; ++i) {
    const std::size_t at = i * total / kept;
    if (at >= before && at < before + own.size()) sample.push_back(own[at - before]);
  }
  return sample;
}

/// The visit, in a series of other rows that are the same as its own.
Visit moved_into(Visit visit, const Series& rows) {
  for (std::size_t* row : {&visit.first, &visit.before, &visit.after}) *row = *row - visit.series.begin + rows.begin;
  visit.series = rows;
  return visit;
}

/// The end of a visit, in a series of just the rows that placing and explaining it can read.
Visit cut_to_end(const Model& model, Visit visit) {
  constexpr std::size_t kSlack = 8;
  const std::size_t memory = visit.memory(model);
  const std::size_t reach = static_cast<std::size_t>(std::ceil(visit.tolerance)) + memory + kSlack;
  visit.first = visit.before - std::min(visit.before - visit.first, std::max(reach, 4 * memory));  // Keeps its memory.
  const std::size_t begin = std::max(visit.first, visit.series.begin + reach) - reach;
  visit.series = {begin, std::min(visit.after + reach, visit.series.end()) - begin};
  return visit;
}

/// [point, term], spread over the visit. Its first rows are left out like its last: the state may still be on the guard
/// that it came in by.
Matrix quiet_points(Trajectory& trajectory, const Visit& visit) {
  const auto margin = static_cast<std::size_t>(std::ceil(visit.tolerance)) - 1;
  const std::size_t memory = visit.memory(trajectory.model());
  const std::size_t first = visit.first + std::max(margin, memory);
  const std::size_t end = visit.before - std::min(margin, visit.before);
  const std::size_t points = first < end ? std::min(end - first, kQuietPoints / (memory > 0 ? 2 : 1)) : 0;
  Matrix quiet(0, trajectory.model().library.size());
  for (std::size_t i = 0; i < points; ++i) {
    const std::size_t row = end - 1 - i * (end - first) / points;
    if (!trajectory.usable(visit.series, row)) continue;
    quiet.append_row(trajectory.features(trajectory.settle(visit.series, visit.mode, row - memory, row)));
  }
  return quiet;
}

/// What goes to the other ranks about one visit.
struct Entry {
  Visit end;
  std::size_t ending = 0;
  std::size_t rows = 0;
  std::size_t quiet_points = 0;
};

/// It is empty if the mode is never seen to end.
VisitSample sample_visits(Trajectory& trajectory, std::span<const Visit> visits, std::size_t mode) {
  const Model& model = trajectory.model();
  const Communicator& comm = *trajectory.data().comm;
  std::vector<std::vector<Visit>> by_next(model.modes.size() + 1);  // Those not seen to end come first.
  for (const Visit& visit : visits) {
    if (visit.mode == mode) by_next[visit.next ? *visit.next + 1 : 0].push_back(visit);
  }
  const auto ends = [&](const Visit& visit) { return visit.mode == mode && visit.next; };
  if (!comm.any(std::ranges::any_of(visits, ends))) return {};

  VisitSample sample;
  std::vector<Entry> entries;
  std::vector<Series> pieces;
  std::vector<double> quiet;
  for (const std::vector<Visit>& own : by_next) {
    const std::vector<std::size_t> counts = comm.each(own.size());
    if (std::ranges::max(counts) == 0) continue;
    for (const Visit& visit : even_sample(own, counts, comm.rank())) {
      const Matrix points = quiet_points(trajectory, visit);
      quiet.insert(quiet.end(), points.flat().begin(), points.flat().end());
      entries.push_back({cut_to_end(model, visit), sample.endings.size(), visit.after - visit.first, points.rows()});
      pieces.push_back(entries.back().end.series);
    }
    sample.endings.push_back({.count = std::accumulate(counts.begin(), counts.end(), std::size_t{0})});
  }
  sample.data = pooled(trajectory.data(), pieces);
  entries = comm.join(std::move(entries));
  quiet = comm.join(std::move(quiet));
  const std::size_t terms = model.library.size();
  for (std::size_t i = 0, taken = 0; i < entries.size(); ++i) {
    Ending& ending = sample.endings[entries[i].ending];
    ending.visits.push_back(moved_into(entries[i].end, sample.data.series[i]));
    GuardSamples& samples = ending.samples.emplace_back(GuardSamples{
        .quiet = Matrix(0, terms), .near = Matrix(0, terms), .rows = static_cast<double>(entries[i].rows)});
    for (std::size_t n = 0; n < entries[i].quiet_points; ++n, taken += terms) {
      samples.quiet.append_row(std::span(quiet).subspan(taken, terms));
    }
  }
  return sample;
}

/// [term]: its standard deviation under the measurement noise, near a visit's end.
std::vector<double> blur_of(const Trajectory& trajectory, const Visit& visit) {
  const Model& model = trajectory.model();
  std::vector<double> blur(model.library.size());
  if (!model.noisy) return blur;
  const TimedPoint centre = trajectory.at_row(visit.series, visit.before);
  const std::vector<double> features = trajectory.features(centre);
  for (std::size_t m = 0; m < model.states; ++m) {
    TimedPoint moved = centre;
    moved.point[m] += std::sqrt(model.measurement_variance[m]);
    const std::vector<double> changed = trajectory.features(moved);
    for (std::size_t p = 0; p < blur.size(); ++p) {
      if (std::isfinite(changed[p] - features[p])) blur[p] = std::hypot(blur[p], changed[p] - features[p]);
    }
  }
  return blur;
}

/// Adds what is seen round the end of a visit.
void sample_exit(Trajectory& trajectory, const Visit& visit, const Exit& exit, GuardSamples& samples) {
  const std::size_t memory = visit.memory(trajectory.model());
  const auto at = [&](double position) {
    return trajectory.features(trajectory.carry(exit.start, visit.mode, position));
  };
  samples.earliest = at(exit.earliest);
  samples.latest = at(exit.latest);
  samples.approach = at(exit.latest - 1);
  std::ranges::transform(samples.latest, samples.approach, samples.approach.begin(), std::minus());
  const auto finite = [](double value) { return std::isfinite(value); };
  for (std::vector<double>* values : {&samples.earliest, &samples.latest, &samples.approach}) {
    std::ranges::replace_if(*values, std::not_fn(finite), 0.0);
  }
  const double from =
      std::min(exit.earliest, std::max(exit.earliest - visit.tolerance, static_cast<double>(visit.first)));
  TimedPoint timed = exit.start;
  for (std::size_t i = 0; i < kNearPoints; ++i) {
    const double along = static_cast<double>(i) / (kNearPoints - 1);
    // Rows before the start are known, and a flow run backwards would magnify its errors.
    const double position = std::lerp(from, exit.latest + visit.tolerance, along);
    const auto row = static_cast<std::size_t>(std::max(position, 0.0));
    if (position < exit.start.position && row >= visit.first + memory && trajectory.usable(visit.series, row)) {
      timed = trajectory.settle(visit.series, visit.mode, row - memory, row);
    } else if (timed.position <= exit.start.position) {
      timed = exit.start;
    }
    timed = trajectory.carry(std::move(timed), visit.mode, position);
    samples.near.append_row(trajectory.features(timed));
  }
}

/// Where the transition's guard puts an event, or without one where the flows do.
double firing_position(Trajectory& trajectory, Stepper& stepper, const Transition& transition, const Visit& visit,
                       const Exit& exit) {
  if (transition.guard.empty() || transition.sampled) return exit.position;
  const TimedPoint from = trajectory.carry(exit.start, visit.mode, exit.earliest - visit.tolerance);
  const auto holds = [&](double rows) {
    return stepper.margin(transition, trajectory.carry(exit.start, visit.mode, from.position + rows).point) > 0;
  };
  const double range = exit.latest + visit.tolerance - from.position;
  return holds(0) || !holds(range) ? exit.position : from.position + locate_event(range, holds);
}

/// Gives a transition its reset and its variance, from the listed events of an ending.
void fit_reset(Trajectory& trajectory, const Ending& ending, std::span<const std::size_t> events,
               Transition& transition) {
  const Model& model = trajectory.model();
  const bool jumps = std::ranges::count(ending.exits.jumps, true) > 0;
  Stepper stepper(model);
  std::vector<TimedPoint> arrivals;
  std::vector<TimedPoint> departures;
  Matrix features(0, model.library.size());
  // A variance alone needs few events.
  const std::size_t stride = jumps ? 1 : 1 + events.size() / 16;
  for (std::size_t i = 0; i < events.size(); i += stride) {
    const Exit& exit = ending.exits.each[events[i]];
    const double position = firing_position(trajectory, stepper, transition, ending.visits[events[i]], exit);
    arrivals.push_back(trajectory.carry(exit.start, transition.from, position));
    departures.push_back(trajectory.carry(exit.finish, transition.to, position));
    features.append_row(trajectory.features(arrivals.back()));
  }

  for (std::size_t m = 0; m < model.states; ++m) {
    const double noise = trajectory.deviation(transition.to, m, model.time_step);
    Leap leap{.state = m};
    for (std::size_t e = 0; e < arrivals.size(); ++e) {
      leap.before.push_back(arrivals[e].point[m]);
      leap.after.push_back(departures[e].point[m]);
      // Events are located to about a thousandth of a step.
      leap.resolution = std::fmax(leap.resolution,
                                  1e-3 * model.time_step * std::abs(trajectory.rate(transition.to, departures[e])[m]));
    }
    leap.resolution += model.noisy ? noise / 4 : noise;
    const auto map = ending.exits.jumps[m] ? find_reset(model.library, features, leap) : std::nullopt;
    if (map) transition.reset.push_back({m, *map});

    std::vector<double> squares;
    for (std::size_t e = 0; e < arrivals.size(); ++e) {
      squares.push_back(std::pow(leap.after[e] - (map ? weighted_sum(*map, features.row(e)) : leap.before[e]), 2));
    }
    const double variance = median_of(squares) / kMedianSquare - noise * noise;
    transition.variance.push_back(std::isfinite(variance) ? std::max(variance, 0.0) : 0);
  }
}

/// One transition for each guard of an ending, or one without a guard.
std::vector<Transition> explain_ending(Trajectory& trajectory, const Ending& ending,
                                       std::span<const GuardSamples> visit_samples) {
  const Visit& visit = ending.visits[0];
  std::vector<std::size_t> events(ending.visits.size());
  std::iota(events.begin(), events.end(), ending.first_samples);
  const Guards guards = find_guards(trajectory.model().library, visit_samples, events);
  const Transition unguarded{
      .from = visit.mode, .to = visit.next.value_or(visit.mode), .count = ending.count, .score = guards.score};

  std::size_t all_hits = 0;
  for (const Guard& guard : guards.any_of) all_hits += guard.hits.size();
  std::vector<Transition> transitions;
  for (Guard guard : guards.any_of) {
    Transition transition = unguarded;
    transition.guard = guard.conditions;
    transition.sampled = ending.exits.sampled;
    transition.count = ending.count * guard.hits.size() / all_hits;
    for (std::size_t& hit : guard.hits) hit -= ending.first_samples;
    fit_reset(trajectory, ending, guard.hits, transition);
    // A guard that changed neither the mode nor the state would fire for ever.
    if (transition.from != transition.to || !transition.reset.empty()) transitions.push_back(std::move(transition));
  }
  if (transitions.empty()) {
    std::iota(events.begin(), events.end(), 0);
    fit_reset(trajectory, ending, events, transitions.emplace_back(unguarded));
  }
  return transitions;
}

std::vector<Transition> explain_mode(const Model& model, VisitSample sample) {
  Trajectory trajectory(model, sample.data);
  // Every visit speaks against a guard that fires within it, however it ends.
  std::vector<GuardSamples> visit_samples;
  for (Ending& ending : sample.endings) {
    const bool seen = ending.visits.front().next.has_value();
    ending.first_samples = visit_samples.size();
    if (seen) ending.exits = locate_exits(trajectory, ending.visits);
    for (std::size_t i = 0; i < ending.visits.size(); ++i) {
      GuardSamples& samples = visit_samples.emplace_back(std::move(ending.samples[i]));
      samples.blur = blur_of(trajectory, ending.visits[i]);
      if (seen) sample_exit(trajectory, ending.visits[i], ending.exits.each[i], samples);
    }
  }
  std::erase_if(sample.endings, [](const Ending& ending) { return ending.exits.each.empty(); });
  std::ranges::stable_sort(sample.endings, std::greater(), &Ending::count);
  std::vector<Transition> transitions;
  for (const Ending& ending : sample.endings)
    std::ranges::move(explain_ending(trajectory, ending, visit_samples), std::back_inserter(transitions));
  return transitions;
}

}  // namespace

std::vector<double> extent_of(const Dataset& data) {
  std::vector<double> extent(data.states.size());
  for (std::size_t row = 0; row < data.rows(); ++row) {
    for (std::size_t m = 0; m < extent.size(); ++m) extent[m] = std::fmax(extent[m], std::abs(data.values(row, m)));
  }
  return extent;
}

Model explain(Model model, const Dataset& data, const Segmentation& segmentation) {
  model.automaton = {};
  Automaton automaton{.extent = extent_of(data)};
  for (double& extent : automaton.extent) extent = std::ranges::max(data.comm->each(extent));
  Trajectory trajectory(model, data);
  const std::vector<Visit> visits = find_visits(trajectory, segmentation);
  for (std::size_t mode = 0; mode < model.modes.size(); ++mode) {
    std::ranges::move(explain_mode(model, sample_visits(trajectory, visits, mode)),
                      std::back_inserter(automaton.transitions));
  }
  model.automaton = std::move(automaton);
  return model;
}

}  // namespace amore
