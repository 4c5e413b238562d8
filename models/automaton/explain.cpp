#include "models/automaton/explain.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <iterator>
#include <numeric>

#include "core/statistics.hpp"
#include "models/automaton/guards.hpp"
#include "models/automaton/resets.hpp"
#include "models/automaton/visit_sample.hpp"
#include "models/automaton/visits.hpp"
#include "models/dynamics/crossing.hpp"
#include "models/dynamics/stepper.hpp"

namespace amore {
namespace {

constexpr std::size_t kNearPoints = 7;

/// The visits to one mode that end alike.
struct Ending {
  std::size_t count = 0;
  std::vector<Visit> visits;  ///< An even sample of them.
  Exits exits;                ///< Empty if their ends were not seen.
  std::size_t first_samples = 0;
};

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

std::vector<Transition> explain_mode(const Model& model, const VisitSample& sample) {
  Trajectory trajectory(model, sample.data);
  // Every visit speaks against a guard that fires within it, however it ends.
  std::vector<Ending> endings;
  std::vector<GuardSamples> visit_samples;
  for (const VisitSample::Group& group : sample.groups) {
    const bool seen = group.visits.front().next.has_value();
    Ending ending{.count = group.count, .visits = group.visits, .first_samples = visit_samples.size()};
    if (seen) ending.exits = locate_exits(trajectory, ending.visits);
    for (std::size_t i = 0; i < ending.visits.size(); ++i) {
      GuardSamples& samples = visit_samples.emplace_back(group.visit_samples[i]);
      samples.blur = blur_of(trajectory, ending.visits[i]);
      if (seen) sample_exit(trajectory, ending.visits[i], ending.exits.each[i], samples);
    }
    if (seen) endings.push_back(std::move(ending));
  }
  std::ranges::stable_sort(endings, std::greater(), &Ending::count);
  std::vector<Transition> transitions;
  for (const Ending& ending : endings)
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
