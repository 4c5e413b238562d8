#include "models/automaton/explain.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "models/automaton/resets.hpp"
#include "models/dynamics/crossing.hpp"

namespace amore {
namespace {

/// How the two modes' equations differ, for each state and each switch that was seen. A field that is continuous
/// switches where that difference vanishes, and a state at rest is let go where the next mode would move it.
std::vector<Surface> flow_differences(const Model& model, std::size_t from, std::span<const std::size_t> counts) {
  constexpr std::size_t kMostTerms = 4;
  std::vector<Surface> hints;
  for (std::size_t to = 0; to < counts.size(); ++to) {
    const Mode &one = model.modes[from], &other = model.modes[to];
    for (std::size_t m = 0; m < model.states && counts[to] > 0; ++m) {
      Surface hint;
      for (std::size_t p = 1; p < model.library.size(); ++p) {
        const double change = other.coefficients(m, p) - one.coefficients(m, p);
        const double error = 3 * std::hypot(one.standard_error(m, p), other.standard_error(m, p));
        if (std::abs(change) <= error + 1e-4 * std::abs(one.coefficients(m, p))) continue;
        hint.terms.push_back(p);
        hint.weights.push_back(change);
      }
      if (hint.terms.empty() || hint.terms.size() > kMostTerms) continue;
      for (const double first = hint.weights[0]; double& weight : hint.weights) weight /= first;
      if (std::ranges::count(hints, hint) == 0) hints.push_back(std::move(hint));
    }
  }
  return hints;
}

/// A guard, or for the events that have none a guard without conditions, with what its events do to the states.
struct Rule {
  Guard guard;
  Timing timing = Timing::instant;
  Resets resets;
  std::size_t count = 0;
  double score = 0;
};

/// Explains the exits of one mode.
class ModeExplainer {
 public:
  ModeExplainer(const Model& model, const GuardTerms& terms, VisitSample& sample)
      : terms_(terms), sample_(sample), trajectory_(model, sample.data), mode_(sample.visits[0].mode) {}

  std::vector<Rule> run(std::span<const Surface> known) {
    const std::vector<Surface> hints = flow_differences(trajectory_.model(), mode_, sample_.counts);
    const GuardProblem problem{terms_, sample_.samples, known, hints};
    std::vector<Rule> rules = rules_of(find_guards(problem, sample_.counts.size()));
    bool moved = false;
    for (const Rule& rule : rules) moved = move_to_samples(rule) || moved;
    return moved ? rules_of(find_guards(problem, sample_.counts.size())) : rules;
  }

 private:
  std::vector<Rule> rules_of(const Guards& guards) {
    Indices targets(sample_.counts.size());
    std::iota(targets.begin(), targets.end(), 0);
    std::ranges::stable_sort(targets, std::greater(), [&](std::size_t to) { return sample_.counts[to]; });
    std::vector<Rule> rules;
    for (const std::size_t to : targets) {
      std::size_t all_hits = 0;
      for (const Guard& guard : guards.any_of) all_hits += guard.to == to ? guard.hits.size() : 0;
      const std::size_t before = rules.size();
      for (const Guard& guard : guards.any_of) {
        if (guard.to != to || guard.hits.empty()) continue;
        Rule rule = with_resets(
            {.guard = guard, .count = sample_.counts[to] * guard.hits.size() / all_hits, .score = guards.scores[to]});
        // A guard that changed neither the mode nor the state would fire for ever.
        if (to != mode_ || !rule.resets.assignments.empty()) rules.push_back(std::move(rule));
      }
      if (rules.size() > before || sample_.counts[to] == 0) continue;
      Guard none{.to = to};
      for (std::size_t i = 0; i < sample_.visits.size(); ++i) {
        if (sample_.visits[i].next == to) none.hits.push_back(i);
      }
      rules.push_back(with_resets({.guard = std::move(none), .count = sample_.counts[to], .score = guards.scores[to]}));
    }
    return rules;
  }

  Rule with_resets(Rule rule) {
    constexpr std::size_t kForVariance = 16;  // Events that are enough where nothing jumps.
    const Indices& hits = rule.guard.hits;
    Indices timings, events;
    for (const std::size_t i : hits) timings.push_back(static_cast<std::size_t>(sample_.exits[i].timing));
    rule.timing = static_cast<Timing>(majority(timings));
    const auto typical = std::ranges::find(hits, rule.timing, [&](std::size_t i) { return sample_.exits[i].timing; });
    const std::vector<bool>& jumps = sample_.exits[*typical].jumps;
    std::vector<double> positions;
    const std::size_t stride = std::ranges::count(jumps, true) > 0 ? 1 : 1 + hits.size() / kForVariance;
    for (std::size_t h = 0; h < hits.size(); h += stride) {
      events.push_back(hits[h]);
      positions.push_back(firing_position(rule, hits[h]));
    }
    rule.resets = find_resets(trajectory_, sample_, events, positions, jumps);
    return rule;
  }

  /// Where the guard puts an event, or without one where the flows do.
  double firing_position(const Rule& rule, std::size_t event) {
    const Exit& exit = sample_.exits[event];
    if (rule.guard.conditions.empty() || rule.timing != Timing::instant) return exit.position;
    const double tolerance = sample_.visits[event].tolerance;
    const TimedPoint from = trajectory_.carry(exit.start, mode_, exit.earliest - tolerance);
    const auto holds = [&](double rows) {
      const auto features = features_at(terms_.library, trajectory_.carry(exit.start, mode_, from.position + rows));
      return std::ranges::all_of(rule.guard.conditions,
                                 [&](const Surface& one) { return one.sum(features) > one.level; });
    };
    const double range = exit.latest + tolerance - from.position;
    return holds(0) || !holds(range) ? exit.position : from.position + locate_event(range, holds);
  }

  /// A fixed-step simulator or a digital controller resets at a sample, after or before it records the row. If the
  /// resets are far simpler or more exact that way, this moves the events there, and says so.
  bool move_to_samples(const Rule& rule) {
    const Indices& events = rule.guard.hits;
    if (rule.timing != Timing::instant || events.size() < 2) return false;
    if (std::ranges::count(sample_.exits[events[0]].jumps, true) == 0) return false;
    std::vector<double> rows;
    for (const std::size_t i : events) {
      rows.push_back(static_cast<double>(last_row_before(trajectory_, sample_.visits[i], sample_.exits[i])));
    }
    const std::vector all_states(trajectory_.model().states, true);
    double least = rule.resets.cost - static_cast<double>(events.size()) - kBeyondNoise;
    bool moved = false;
    for (const Timing timing : {Timing::at_sample, Timing::before_sample}) {
      for (double& row : rows) row += timing == Timing::before_sample ? 1 : 0;
      const Resets resets = find_resets(trajectory_, sample_, events, rows, all_states);
      if (!(resets.cost < least) || resets.assignments.empty()) continue;
      least = resets.cost;
      moved = true;
      for (std::size_t e = 0; const std::size_t i : events) {
        Exit& exit = sample_.exits[i];
        exit.keep_to(rows[e++], timing);
        for (const Assignment& assignment : resets.assignments) exit.jumps[assignment.state] = true;
        sample_exit(trajectory_, terms_.library, sample_.visits[i], exit, sample_.samples[i]);
      }
    }
    return moved;
  }

  const GuardTerms& terms_;
  VisitSample& sample_;
  Trajectory trajectory_;
  std::size_t mode_;
};

/// The surfaces of all guards but one mode's, each once, whichever side of it they take.
std::vector<Surface> surfaces_of(std::span<const std::vector<Rule>> rules, std::size_t but) {
  std::vector<Surface> surfaces;
  for (std::size_t mode = 0; mode < rules.size(); ++mode) {
    for (const Rule& rule : mode == but ? std::span<const Rule>() : rules[mode]) {
      for (const Surface& one : rule.guard.conditions) {
        if (std::ranges::count(surfaces, one) + std::ranges::count(surfaces, one.reversed()) == 0)
          surfaces.push_back(one);
      }
    }
  }
  return surfaces;
}

/// Puts the rules [mode] into the automaton, with the terms that they use beyond the model's library.
void write_rules(std::span<const std::vector<Rule>> rules, const GuardTerms& terms, std::size_t own_terms,
                 Automaton& automaton) {
  const std::vector<Surface> surfaces = surfaces_of(rules, rules.size());
  Indices place(terms.library.size());
  for (std::size_t p = 0; p < place.size(); ++p) {
    place[p] = p < own_terms ? p : own_terms + automaton.terms.size();
    const auto uses = [&](const Surface& one) { return std::ranges::count(one.terms, p) > 0; };
    if (p >= own_terms && std::ranges::any_of(surfaces, uses)) automaton.terms.push_back(terms.library.expression(p));
  }
  for (const Surface& surface : surfaces) automaton.covariances.push_back({.root = Matrix(0, surface.root.cols())});

  const auto add_condition = [&](const Surface& surface, Transition& transition) {
    const auto shared =
        std::ranges::find_if(surfaces, [&](const Surface& one) { return one == surface || one == surface.reversed(); });
    const Matrix root = *shared == surface ? shared->root : shared->reversed().root;
    Covariance& covariance = automaton.covariances[shared - surfaces.begin()];
    Condition condition{std::vector(own_terms + automaton.terms.size(), 0.0), surface.level};
    for (std::size_t j = 0; j < root.rows(); ++j) {
      const bool is_level = j == surface.terms.size();
      if (!is_level) condition.weights[place[surface.terms[j]]] = surface.weights[j];
      if (std::ranges::count(root.row(j), 0.0) == std::ssize(root.row(j))) continue;
      covariance.parameters.push_back({is_level ? Parameter::Kind::threshold : Parameter::Kind::weight,
                                       automaton.transitions.size(), transition.guard.size(),
                                       is_level ? 0 : place[surface.terms[j]]});
      covariance.root.append_row(root.row(j));
    }
    transition.guard.push_back(std::move(condition));
  };
  for (std::size_t mode = 0; mode < rules.size(); ++mode) {
    for (const Rule& rule : rules[mode]) {
      const bool guarded = !rule.guard.conditions.empty();
      Transition transition{.from = mode,
                            .to = rule.guard.to,
                            .sampled = guarded && rule.timing != Timing::instant,
                            .before_sample = guarded && rule.timing == Timing::before_sample,
                            .reset = rule.resets.assignments,
                            .variance = rule.resets.variance,
                            .count = rule.count,
                            .score = rule.score};
      for (const Surface& surface : rule.guard.conditions) add_condition(surface, transition);
      for (Covariance covariance : rule.resets.covariances) {
        for (Parameter& parameter : covariance.parameters) parameter.owner = automaton.transitions.size();
        automaton.covariances.push_back(std::move(covariance));
      }
      automaton.transitions.push_back(std::move(transition));
    }
  }
  std::erase_if(automaton.covariances, [](const Covariance& covariance) { return covariance.parameters.empty(); });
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
  model.automaton = {.extent = extent_of(data)};
  for (double& extent : model.automaton.extent) extent = std::ranges::max(data.comm->each(extent));
  const GuardTerms terms(model);
  Trajectory trajectory(model, data);
  const std::vector<Visit> visits = find_visits(trajectory, segmentation);
  std::vector<VisitSample> samples;
  Indices order;
  for (std::size_t mode = 0; mode < model.modes.size(); ++mode) {
    samples.push_back(sample_visits(trajectory, terms.library, visits, mode));
    if (!samples.back().visits.empty()) order.push_back(mode);
  }
  std::ranges::stable_sort(order, std::greater(), [&](std::size_t mode) { return samples[mode].visits.size(); });

  // Rare exits borrow the surfaces of common ones, so a mode that is not fully explained has another turn at the end.
  std::vector<std::vector<Rule>> rules(samples.size());
  std::vector<std::vector<Surface>> offered(samples.size());
  for (const bool again : {false, true}) {
    for (const std::size_t mode : order) {
      std::vector<Surface> known = surfaces_of(rules, mode);
      const bool explained = std::ranges::all_of(rules[mode], [](const Rule& rule) { return rule.score == 1; });
      if (again && (explained || known == offered[mode])) continue;
      rules[mode] = ModeExplainer(model, terms, samples[mode]).run(offered[mode] = std::move(known));
    }
  }
  write_rules(rules, terms, model.library.size(), model.automaton);
  return model;
}

}  // namespace amore
