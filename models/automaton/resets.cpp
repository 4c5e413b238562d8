#include "models/automaton/resets.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

#include "core/statistics.hpp"
#include "models/automaton/covariance.hpp"
#include "models/dynamics/stepper.hpp"
#include "models/estimate/subset.hpp"

namespace amore {
namespace {

/// One state across the events.
struct Leap {
  std::size_t state = 0;
  std::vector<double> before;  ///< [event]
  std::vector<double> after;
  double resolution = 0;  ///< No map can be told to be better than this error.
};

struct Map {
  std::vector<double> coefficients;  ///< [term]
  Covariance covariance;             ///< Of those that were fitted.
  double penalty = 0;
  double cost = kInfinity;
};

/// Sparse regression on a few events, under an information criterion. `base` [term] is given for nothing, so that
/// `u := u + 2` costs one term and keeps its exact 1.
Map best_map(const Library& library, const Matrix& features, const Leap& leap, std::span<const std::size_t> events,
             std::vector<double> base) {
  constexpr std::size_t kMostTerms = 6;
  const std::size_t size = library.size();
  Matrix design(events.size(), size + 1), gram(size + 1, size + 1);
  for (std::size_t e = 0; e < events.size(); ++e) {
    std::ranges::copy(features.row(events[e]), design.row(e).begin());
    design(e, size) = leap.after[events[e]] - weighted_sum(base, features.row(events[e]));
  }
  add_gram(design.flat(), gram);
  if (!std::isfinite(gram(size, size))) return {};
  const LeastSquares problem(gram, size, size);
  const auto count = static_cast<double>(events.size());
  const double unreachable = std::max(gram(size, size) - problem.residual(), 0.0);
  const double floor = leap.resolution * leap.resolution;
  std::vector<double> penalties;
  for (const Term& term : library.terms())
    penalties.push_back(std::log(count) + 2 * std::log(size) + term.complexity / 2.0);

  // Each term must be borne out by an event beyond the one that fixes its coefficient, so terms grow dearer until it
  // is.
  std::vector<std::size_t> terms;
  for (std::vector<double> dearer = penalties;;) {
    terms = best_subset(problem, dearer, {count, unreachable + count * floor}, {}).columns;
    if (terms.size() <= std::min(kMostTerms, events.size() / 2)) break;
    for (double& penalty : dearer) penalty = 1.5 * penalty + 1;
  }
  const LeastSquares::Solution solution = problem.solve(terms);
  const double variance = (unreachable + solution.residual) / (count - static_cast<double>(terms.size())) + floor;
  Map map{std::move(base)};
  Matrix information(terms.size(), terms.size());
  for (std::size_t j = 0; j < terms.size(); ++j) {
    map.coefficients[terms[j]] += solution.values[j] / problem.length(terms[j]);
    map.penalty += penalties[terms[j]];
    map.covariance.parameters.push_back({.kind = Parameter::Kind::reset, .row = leap.state, .term = terms[j]});
    // The resolution is a bound on the error, and not its usual size.
    for (std::size_t i = 0; i < terms.size(); ++i)
      information(i, j) = gram(terms[i], terms[j]) / (variance - 0.99 * floor);
  }
  map.covariance.root = covariance_root(information);
  map.cost = count * std::log(variance) + map.penalty;
  return map;
}

/// The sparsest map from `features` [event, term], or nothing if the leaps follow no rule.
std::optional<Map> find_map(const Library& library, const Matrix& features, const Leap& leap) {
  constexpr int kRounds = 3;
  constexpr double kOutlier = 6;         // Times the median error.
  constexpr double kUnexplained = 0.25;  // Of the median leap.
  if (features.rows() < 2) return std::nullopt;
  std::vector<std::vector<double>> bases(1, std::vector<double>(library.size()));
  if (library.settings().degree > 0) {
    bases.push_back(bases[0]);
    bases[1][1 + leap.state] = 1;
  }

  std::vector<std::size_t> events(features.rows());
  std::iota(events.begin(), events.end(), 0);
  std::vector<double> errors(features.rows());
  Map map;
  for (int round = 0; round < kRounds; ++round) {
    map = {};
    for (const std::vector<double>& base : bases) {
      if (Map next = best_map(library, features, leap, events, base); next.cost < map.cost) map = std::move(next);
    }
    for (std::size_t e = 0; e < errors.size(); ++e)
      errors[e] = std::abs(leap.after[e] - weighted_sum(map.coefficients, features.row(e)));
    const double limit = kOutlier * std::max(median_of(errors), leap.resolution);
    if (std::erase_if(events, [&](std::size_t e) { return !(errors[e] <= limit); }) == 0 || events.empty()) break;
  }

  std::vector<double> leaps(errors.size());
  for (std::size_t e = 0; e < leaps.size(); ++e) leaps[e] = std::abs(leap.after[e] - leap.before[e]);
  // By chance, a term fits each spare event this closely with a probability of about that share.
  const double share = median_of(errors) / median_of(leaps);
  const double spare = static_cast<double>(events.size()) - static_cast<double>(map.covariance.parameters.size());
  const double chance = static_cast<double>(library.size()) * std::pow(share, spare);
  if (map.coefficients.empty() || !(share < kUnexplained && chance < 0.01)) return std::nullopt;
  return map;
}

}  // namespace

Resets find_resets(Trajectory& trajectory, const VisitSample& sample, const Indices& events,
                   std::span<const double> positions, const std::vector<bool>& may_jump) {
  const Model& model = trajectory.model();
  const std::size_t from = sample.visits[events[0]].mode, to = sample.visits[events[0]].next.value_or(from);
  std::vector<Leap> leaps(model.states);
  Matrix features(0, model.library.size());
  for (std::size_t e = 0; e < events.size(); ++e) {
    const TimedPoint arrival = trajectory.carry(sample.exits[events[e]].start, from, positions[e]);
    const TimedPoint departure = trajectory.carry(sample.exits[events[e]].finish, to, positions[e]);
    const std::vector<double> rate = trajectory.rate(to, departure);
    features.append_row(features_at(model.library, arrival));
    for (std::size_t m = 0; m < model.states; ++m) {
      leaps[m].before.push_back(arrival.point[m]);
      leaps[m].after.push_back(departure.point[m]);
      leaps[m].resolution = std::fmax(leaps[m].resolution, kResolved * model.time_step * std::abs(rate[m]));
    }
  }

  Resets resets;
  for (std::size_t m = 0; m < model.states; ++m) {
    Leap& leap = leaps[m];
    const double noise = trajectory.deviation(to, m, model.time_step);
    leap.state = m;
    leap.resolution += model.noisy ? noise / 4 : noise;
    const auto variance_under = [&](const std::optional<Map>& map) {
      std::vector<double> squares;
      for (std::size_t e = 0; e < events.size(); ++e) {
        squares.push_back(
            std::pow(leap.after[e] - (map ? weighted_sum(map->coefficients, features.row(e)) : leap.before[e]), 2));
      }
      return median_of(squares) / kMedianSquare;
    };
    const bool jumps = may_jump[m] && variance_under({}) > std::pow(2 * leap.resolution, 2);
    const std::optional<Map> map = jumps ? find_map(model.library, features, leap) : std::nullopt;
    if (map) resets.assignments.push_back({m, map->coefficients});
    if (map && !map->covariance.parameters.empty()) resets.covariances.push_back(map->covariance);
    const double variance = variance_under(map);
    resets.variance.push_back(std::isfinite(variance) ? std::max(variance - noise * noise, 0.0) : 0);
    resets.cost += static_cast<double>(events.size()) * std::log(variance + leap.resolution * leap.resolution) +
                   (map ? map->penalty : 0);
  }
  return resets;
}

}  // namespace amore
