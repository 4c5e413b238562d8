#include "models/automaton/explain.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <iterator>
#include <numeric>

#include "core/statistics.hpp"
#include "models/automaton/guards.hpp"
#include "models/automaton/resets.hpp"
#include "models/automaton/stepper.hpp"
#include "models/automaton/visit_sample.hpp"
#include "models/automaton/visits.hpp"
#include "models/crossing.hpp"

namespace amore {
namespace {

constexpr std::size_t kNearPoints = 7;

/// The visits to one mode that end alike.
struct Ending {
  std::size_t count = 0;
  std::vector<Visit> visits;  ///< An even sample of them.
  Exits exits;                ///< Empty if their ends were not seen.
  std::size_t first_witness = 0;
};

/// [term]: its standard deviation under the measurement noise, near a visit's end.
std::vector<double> blur_of(const Course& course, const Visit& visit) {
  const Model& model = course.model();
  std::vector<double> blur(model.library.size());
  if (!model.noisy) return blur;
  const Fix centre = course.at_row(visit.series, visit.before);
  const std::vector<double> features = course.features(centre);
  for (std::size_t m = 0; m < model.states; ++m) {
    Fix moved = centre;
    moved.point[m] += std::sqrt(model.measurement_variance[m]);
    const std::vector<double> changed = course.features(moved);
    for (std::size_t p = 0; p < blur.size(); ++p) {
      if (std::isfinite(changed[p] - features[p])) blur[p] = std::hypot(blur[p], changed[p] - features[p]);
    }
  }
  return blur;
}

/// Adds what is seen round the end of a visit.
void witness_exit(Course& course, const Visit& visit, const Exit& exit, Witness& witness) {
  const std::size_t memory = visit.memory(course.model());
  const auto at = [&](double position) { return course.features(course.carry(exit.start, visit.mode, position)); };
  witness.earliest = at(exit.earliest);
  witness.latest = at(exit.latest);
  witness.approach = at(exit.latest - 1);
  std::ranges::transform(witness.latest, witness.approach, witness.approach.begin(), std::minus());
  const auto finite = [](double value) { return std::isfinite(value); };
  for (std::vector<double>* values : {&witness.earliest, &witness.latest, &witness.approach}) {
    std::ranges::replace_if(*values, std::not_fn(finite), 0.0);
  }
  const double from =
      std::min(exit.earliest, std::max(exit.earliest - visit.tolerance, static_cast<double>(visit.first)));
  Fix fix = exit.start;
  for (std::size_t i = 0; i < kNearPoints; ++i) {
    const double along = static_cast<double>(i) / (kNearPoints - 1);
    // Rows before the start are known, and a flow run backwards would magnify its errors.
    const double position = std::lerp(from, exit.latest + visit.tolerance, along);
    const auto row = static_cast<std::size_t>(std::max(position, 0.0));
    if (position < exit.start.position && row >= visit.first + memory && course.usable(visit.series, row)) {
      fix = course.settle(visit.series, visit.mode, row - memory, row);
    } else if (fix.position <= exit.start.position) {
      fix = exit.start;
    }
    fix = course.carry(std::move(fix), visit.mode, position);
    witness.near.append_row(course.features(fix));
  }
}

/// Where the transition's guard puts an event, or without one where the flows do.
double firing_position(Course& course, Stepper& stepper, const Transition& transition, const Visit& visit,
                       const Exit& exit) {
  if (transition.guard.empty() || transition.sampled) return exit.position;
  const Fix from = course.carry(exit.start, visit.mode, exit.earliest - visit.tolerance);
  const auto holds = [&](double rows) {
    return stepper.margin(transition, course.carry(exit.start, visit.mode, from.position + rows).point) > 0;
  };
  const double range = exit.latest + visit.tolerance - from.position;
  return holds(0) || !holds(range) ? exit.position : from.position + locate_event(range, holds);
}

/// Gives a transition its reset and its variance, from the listed events of an ending.
void fit_reset(Course& course, const Ending& ending, std::span<const std::size_t> events, Transition& transition) {
  const Model& model = course.model();
  const bool jumps = std::ranges::count(ending.exits.jumps, true) > 0;
  Stepper stepper(model);
  std::vector<Fix> arrivals;
  std::vector<Fix> departures;
  Matrix features(0, model.library.size());
  // A variance alone needs few events.
  const std::size_t stride = jumps ? 1 : 1 + events.size() / 16;
  for (std::size_t i = 0; i < events.size(); i += stride) {
    const Exit& exit = ending.exits.each[events[i]];
    const double position = firing_position(course, stepper, transition, ending.visits[events[i]], exit);
    arrivals.push_back(course.carry(exit.start, transition.from, position));
    departures.push_back(course.carry(exit.finish, transition.to, position));
    features.append_row(course.features(arrivals.back()));
  }

  for (std::size_t m = 0; m < model.states; ++m) {
    const double noise = course.deviation(transition.to, m, model.time_step);
    Leap leap{.state = m};
    for (std::size_t e = 0; e < arrivals.size(); ++e) {
      leap.before.push_back(arrivals[e].point[m]);
      leap.after.push_back(departures[e].point[m]);
      // Events are located to about a thousandth of a step.
      leap.resolution =
          std::fmax(leap.resolution, 1e-3 * model.time_step * std::abs(course.rate(transition.to, departures[e])[m]));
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
std::vector<Transition> explain_ending(Course& course, const Ending& ending, std::span<const Witness> witnesses) {
  const Visit& visit = ending.visits[0];
  std::vector<std::size_t> events(ending.visits.size());
  std::iota(events.begin(), events.end(), ending.first_witness);
  const Guards guards = find_guards(course.model().library, witnesses, events);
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
    for (std::size_t& hit : guard.hits) hit -= ending.first_witness;
    fit_reset(course, ending, guard.hits, transition);
    // A guard that changed neither the mode nor the state would fire for ever.
    if (transition.from != transition.to || !transition.reset.empty()) transitions.push_back(std::move(transition));
  }
  if (transitions.empty()) {
    std::iota(events.begin(), events.end(), 0);
    fit_reset(course, ending, events, transitions.emplace_back(unguarded));
  }
  return transitions;
}

std::vector<Transition> explain_mode(const Model& model, const VisitSample& sample) {
  Course course(model, sample.data);
  // Every visit speaks against a guard that fires within it, however it ends.
  std::vector<Ending> endings;
  std::vector<Witness> witnesses;
  for (const VisitSample::Group& group : sample.groups) {
    const bool seen = group.visits.front().next.has_value();
    Ending ending{.count = group.count, .visits = group.visits, .first_witness = witnesses.size()};
    if (seen) ending.exits = locate_exits(course, ending.visits);
    for (std::size_t i = 0; i < ending.visits.size(); ++i) {
      Witness& witness = witnesses.emplace_back(group.witnesses[i]);
      witness.blur = blur_of(course, ending.visits[i]);
      if (seen) witness_exit(course, ending.visits[i], ending.exits.each[i], witness);
    }
    if (seen) endings.push_back(std::move(ending));
  }
  std::ranges::stable_sort(endings, std::greater(), &Ending::count);
  std::vector<Transition> transitions;
  for (const Ending& ending : endings)
    std::ranges::move(explain_ending(course, ending, witnesses), std::back_inserter(transitions));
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
  for (double& extent : automaton.extent) extent = std::ranges::max(data.team->each(extent));
  Course course(model, data);
  const std::vector<Visit> visits = find_visits(course, segmentation);
  for (std::size_t mode = 0; mode < model.modes.size(); ++mode) {
    std::ranges::move(explain_mode(model, sample_visits(course, visits, mode)),
                      std::back_inserter(automaton.transitions));
  }
  model.automaton = std::move(automaton);
  return model;
}

}  // namespace amore
