#include "models/automaton/guards.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <limits>
#include <optional>

#include "core/statistics.hpp"
#include "models/dynamics/stepper.hpp"
#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

/// Guards hold up from this F1 score.
constexpr double kLeastScore = 0.8;
constexpr std::size_t kMostGuards = 4;
/// In F1 score, the price of one more unit of complexity, and of twice the error in timing.
constexpr double kPrice = 0.04;
/// An error in timing below this many steps is not worth a more complex guard.
constexpr double kSharp = 0.02;

using Terms = std::vector<std::size_t>;

struct Candidate {
  Guard guard;
  std::vector<std::size_t> crossers;  ///< The events at which the first condition comes to hold.
  std::vector<std::size_t> alarms;    ///< The visits in which it fires too early.
  double scatter = 0;                 ///< The mean time, in steps, from its firing to the event's range.
  double width = 0;                   ///< The mean length of those ranges.
  std::size_t parameters = 0;
  int complexity = 0;
  double merit = -kInfinity;
};

double f1_score(std::size_t hits, std::size_t alarms, std::size_t events) {
  return 2 * static_cast<double>(hits) / static_cast<double>(hits + alarms + events);
}

double merit(double score, double scatter, int complexity) {
  return score - kPrice * (complexity + std::log2(1 + scatter / kSharp));
}

/// Whether all conditions hold by more than `sure` times what noise does to them; with -1, whether they may.
bool holds_at(std::span<const Condition> conditions, const GuardSamples& samples, std::span<const double> features,
              double sure) {
  return std::ranges::all_of(conditions, [&](const Condition& condition) {
    double blur = 0;
    for (std::size_t p = 0; p < condition.weights.size(); ++p) blur += std::abs(condition.weights[p]) * samples.blur[p];
    return weighted_sum(condition.weights, features) > condition.threshold + sure * blur;
  });
}

bool holds_somewhere(std::span<const Condition> conditions, const GuardSamples& samples, const Matrix& points,
                     double sure) {
  for (std::size_t i = 0; i < points.rows(); ++i) {
    if (holds_at(conditions, samples, points.row(i), sure)) return true;
  }
  return false;
}

/// A multiple of covariance(points)^-1 * right, which leans towards any direction in which the points do not vary.
std::vector<double> solve_covariance(const Matrix& points, std::span<const double> right) {
  const std::size_t size = points.cols();
  Matrix centred(points.rows(), size + 1);
  for (std::size_t j = 0; j < size; ++j) {
    double mean = 0;
    for (std::size_t i = 0; i < points.rows(); ++i) mean += points(i, j) / static_cast<double>(points.rows());
    for (std::size_t i = 0; i < points.rows(); ++i) centred(i, j) = points(i, j) - mean;
  }
  Matrix gram(size + 1, size + 1);
  add_gram(centred.flat(), gram);
  for (std::size_t j = 0; j < size; ++j) gram(j, size) = gram(size, j) = right[j];
  const Matrix solution = solve_dense(gram, size);
  return {solution.flat().begin(), solution.flat().end()};
}

/// Every single term; pairs of terms while they are few, else of variables; triples of variables; and all of them.
std::vector<Terms> term_sets(const Library& library) {
  constexpr std::size_t kFewTerms = 16;
  constexpr std::size_t kFewForTriples = 8;
  std::vector<Terms> sets;
  Terms variables;
  Terms all;
  for (std::size_t p = 1; p < library.size(); ++p) {
    sets.push_back({p});
    all.push_back(p);
    if (library.terms()[p].kind == Term::Kind::variable) variables.push_back(p);
  }
  const Terms& pool = all.size() <= kFewTerms ? all : variables;
  for (std::size_t a = 0; a < pool.size() && pool.size() <= 2 * kFewTerms; ++a) {
    for (std::size_t b = a + 1; b < pool.size(); ++b) sets.push_back({pool[a], pool[b]});
  }
  for (std::size_t a = 0; a < variables.size() && variables.size() <= kFewForTriples; ++a) {
    for (std::size_t b = a + 1; b < variables.size(); ++b) {
      for (std::size_t c = b + 1; c < variables.size(); ++c) sets.push_back({variables[a], variables[b], variables[c]});
    }
  }
  if (variables.size() > 3 && variables.size() <= kFewTerms) sets.push_back(variables);
  return sets;
}

/// Finds the one best guard for some of a transition's events.
class GuardSearch {
 public:
  GuardSearch(const Library& library, std::span<const GuardSamples> visit_samples, std::span<const std::size_t> events)
      : library_(library), samples_(visit_samples), events_(events) {}

  Candidate best(int most_complexity) {
    for (const Terms& terms : term_sets(library_)) {
      if (complexity(terms) > most_complexity) continue;
      if (terms.size() >= events_.size() || merit(1, 0, complexity(terms)) <= best_.merit) continue;
      if (terms.size() > 1) {
        consider(slanted(terms));
        continue;
      }
      for (const double sign : {1.0, -1.0}) {
        const Candidate plain = along(terms, std::vector{sign});
        consider(plain);
        if (!plain.alarms.empty()) try_second_conditions(plain);
      }
    }
    return best_;
  }

 private:
  int complexity(const Terms& terms) const {
    int total = -1;
    for (const std::size_t p : terms) total += 1 + library_.terms()[p].complexity;
    return total;
  }

  /// Keeps a better candidate, unless chance could explain it. By chance, an event falls as near to a guard as these
  /// did with a probability of that distance over the visit's length, and each parameter buys one event.
  void consider(const Candidate& candidate) {
    constexpr double kOdds = 20;
    tried_ += 1;
    if (candidate.merit <= best_.merit) return;
    double rows = 0;
    for (const std::size_t i : candidate.crossers) rows += samples_[i].rows;
    rows /= static_cast<double>(candidate.crossers.size());
    const double chance = std::max(candidate.width + 2 * candidate.scatter, kSharp) / rows;
    const auto spare = static_cast<double>(candidate.crossers.size() - candidate.parameters);
    if (-spare * std::log(chance) > std::log(kOdds * tried_)) best_ = candidate;
  }

  /// The events that rise through the level that most of them rise through.
  std::vector<std::size_t> crossers(const std::vector<double>& weights) const {
    std::vector<std::pair<double, double>> ranges;
    std::vector<std::pair<double, int>> ends;
    for (const std::size_t i : events_) {
      const Matrix& near = samples_[i].near;
      const double low = weighted_sum(weights, near.row(0));
      double high = low;
      for (std::size_t n = 1; n < near.rows(); ++n) high = std::fmax(high, weighted_sum(weights, near.row(n)));
      ranges.emplace_back(low, high);
      if (high > low) ends.insert(ends.end(), {{low, 1}, {high, -1}});
    }
    std::ranges::sort(ends);
    double level = kInfinity;
    for (int depth = 0, deepest = 0; const auto& [value, change] : ends) {
      depth += change;
      if (depth > deepest) level = value;
      deepest = std::max(deepest, depth);
    }
    std::vector<std::size_t> found;
    for (std::size_t e = 0; e < events_.size(); ++e) {
      if (ranges[e].first <= level && level < ranges[e].second) found.push_back(events_[e]);
    }
    return found;
  }

  std::pair<double, double> range(const std::vector<double>& weights, std::size_t samples) const {
    const double first = weighted_sum(weights, samples_[samples].earliest);
    const double last = weighted_sum(weights, samples_[samples].latest);
    return {std::min(first, last), std::max(first, last)};
  }

  /// The median of the ranges' ends is the level nearest to all of them. It is only known to within the square root
  /// of the number of ranges that miss it, in rank, and any number so close is as good.
  double threshold(const std::vector<double>& weights, std::span<const std::size_t> crossing) const {
    std::vector<double> ends;
    for (const std::size_t i : crossing) ends.insert(ends.end(), {range(weights, i).first, range(weights, i).second});
    std::ranges::sort(ends);
    const std::size_t half = crossing.size();
    const double middle = (ends[half - 1] + ends[half]) / 2;
    std::vector<std::size_t> agreeing;
    std::ranges::copy_if(crossing, std::back_inserter(agreeing), [&](std::size_t i) {
      return range(weights, i).first <= middle && middle <= range(weights, i).second;
    });
    const std::size_t missed = half - agreeing.size();
    // Where most agree, the others are misplaced events, which would only push the level to one end of its range.
    if (missed > 0 && 4 * missed < agreeing.size()) return threshold(weights, agreeing);
    const std::size_t doubt = std::min(static_cast<std::size_t>(std::ceil(std::sqrt(missed))), half - 1);
    return simplest_between(ends[half - 1 - doubt], ends[half + doubt]);
  }

  /// The best guard that puts these weights on these terms.
  Candidate along(const Terms& terms, const std::vector<double>& term_weights) const {
    std::vector<double> weights(terms.back() + 1);
    for (std::size_t j = 0; j < terms.size(); ++j) weights[terms[j]] = term_weights[j];
    Candidate candidate{.crossers = crossers(weights), .parameters = terms.size(), .complexity = complexity(terms)};
    if (candidate.crossers.size() <= candidate.parameters) return candidate;

    const double level = threshold(weights, candidate.crossers);
    const auto crossing = static_cast<double>(candidate.crossers.size());
    for (const std::size_t i : candidate.crossers) {
      const auto [low, high] = range(weights, i);
      const double speed = std::abs(weighted_sum(weights, samples_[i].approach));
      const auto in_steps = [&](double distance) { return std::fmin(distance / speed, samples_[i].rows / 8); };
      candidate.scatter +=
          in_steps(std::max({low - level, level - high, 0.0})) / (crossing - static_cast<double>(terms.size()));
      candidate.width += in_steps(high - low) / crossing;
    }
    candidate.guard.conditions = {{std::move(weights), level}};
    judge(candidate);
    return candidate;
  }

  void judge(Candidate& candidate) const {
    const std::vector<Condition>& conditions = candidate.guard.conditions;
    candidate.alarms.clear();
    candidate.guard.hits.clear();
    for (std::size_t i = 0; i < samples_.size(); ++i) {
      if (holds_somewhere(conditions, samples_[i], samples_[i].quiet, 1)) candidate.alarms.push_back(i);
    }
    for (const std::size_t i : events_) {
      const bool early = std::ranges::binary_search(candidate.alarms, i);
      if (!early && holds_somewhere(conditions, samples_[i], samples_[i].near, -1)) candidate.guard.hits.push_back(i);
    }
    const double score = f1_score(candidate.guard.hits.size(), candidate.alarms.size(), events_.size());
    candidate.merit = merit(score, candidate.scatter, candidate.complexity);
  }

  /// The weights under which events vary least for the speed at which they are approached: covariance^-1 * speed.
  /// Each event stands at the place in its range that is nearest to the last guard found.
  std::optional<std::vector<double>> direction(const Terms& terms, std::span<const std::size_t> events,
                                               const Condition* last) const {
    Matrix points(events.size(), terms.size());
    std::vector<double> speed(terms.size());
    for (std::size_t e = 0; e < events.size(); ++e) {
      const GuardSamples& samples = samples_[events[e]];
      double along = 0.5;
      if (last != nullptr) {
        const double first = weighted_sum(last->weights, samples.earliest);
        const double rise = weighted_sum(last->weights, samples.latest) - first;
        if (rise > 0) along = std::clamp((last->threshold - first) / rise, 0.0, 1.0);
      }
      for (std::size_t j = 0; j < terms.size(); ++j) {
        points(e, j) = std::lerp(samples.earliest[terms[j]], samples.latest[terms[j]], along);
        speed[j] += samples.approach[terms[j]];
      }
    }
    std::vector<double> weights = solve_covariance(points, speed);
    const double unit = std::abs(weights[0]);
    for (double& weight : weights) weight /= unit;
    if (!std::ranges::all_of(weights, [](double weight) { return std::isnormal(weight); })) return std::nullopt;
    return weights;
  }

  /// The best guard on several terms, with weights as round as the data allows.
  Candidate slanted(const Terms& terms) const {
    constexpr int kRounds = 4;
    Candidate found;
    std::vector<double> found_weights;
    for (int round = 0; round < kRounds; ++round) {
      const auto weights = round == 0 ? direction(terms, events_, nullptr)
                                      : direction(terms, found.crossers, found.guard.conditions.data());
      Candidate next = weights ? along(terms, *weights) : Candidate{};
      if (!weights || next.merit <= found.merit) break;
      found = std::move(next);
      found_weights = *weights;
    }
    for (const double precision : {1e-1, 1e-2, 1e-3, 1e-4, 1e-5}) {
      if (found_weights.empty() || !(found.merit > best_.merit - 4 * kPrice)) break;
      std::vector<double> rounded = found_weights;
      for (double& w : rounded) w = simplest_between(w - precision * std::abs(w), w + precision * std::abs(w));
      Candidate next = along(terms, rounded);
      if (next.merit > found.merit - kPrice / 4) return next;
    }
    return found;
  }

  /// A guard that also fires where it should not may lack a condition: a variable on one side of all its events.
  void try_second_conditions(const Candidate& plain) {
    constexpr int kComplexity = 3;
    const double best_score = f1_score(plain.crossers.size(), 0, events_.size());
    if (plain.crossers.size() < 4 || merit(best_score, plain.scatter, plain.complexity + kComplexity) <= best_.merit)
      return;
    for (std::size_t p = 1; p < library_.size() && library_.terms()[p].kind == Term::Kind::variable; ++p) {
      for (const double sign : {1.0, -1.0}) {
        double events_from = kInfinity;
        for (const std::size_t i : plain.crossers) events_from = std::min(events_from, sign * samples_[i].latest[p]);
        double alarms_to = -kInfinity;
        for (const std::size_t i : plain.alarms) {
          const Matrix& quiet = samples_[i].quiet;
          for (std::size_t n = 0; n < quiet.rows(); ++n) {
            const double value = sign * quiet(n, p);
            if (value < events_from && holds_at(plain.guard.conditions, samples_[i], quiet.row(n), 1))
              alarms_to = std::max(alarms_to, value);
          }
        }
        if (alarms_to == -kInfinity) continue;
        Candidate both = plain;
        Condition second{std::vector<double>(p + 1), simplest_between(alarms_to, events_from)};
        second.weights[p] = sign;
        // A stricter threshold on the same variable leaves the first with nothing to say.
        if (both.guard.conditions[0].weights == second.weights) both.guard.conditions.clear();
        both.guard.conditions.push_back(std::move(second));
        both.parameters += 1;
        both.complexity += kComplexity;
        judge(both);
        consider(both);
      }
    }
  }

  const Library& library_;
  std::span<const GuardSamples> samples_;
  std::span<const std::size_t> events_;
  Candidate best_;
  double tried_ = 0;
};

struct Cover {
  Guards guards;
  int complexity = -1;
  double scatter = 0;

  double worth() const { return merit(guards.score, scatter, std::max(complexity, 0)); }
};

/// Takes the best guard, then the best for the events that are left, and so on.
Cover cover(const Library& library, std::span<const GuardSamples> visit_samples, std::vector<std::size_t> events,
            int most_complexity) {
  const std::size_t total = events.size();
  Cover found;
  std::size_t alarms = 0;
  while (found.guards.any_of.size() < kMostGuards) {
    Candidate next = GuardSearch(library, visit_samples, events).best(most_complexity);
    const double score = f1_score(total - events.size() + next.guard.hits.size(), alarms + next.alarms.size(), total);
    // A further guard must earn its place like a further term.
    if (score <= found.guards.score + (found.guards.any_of.empty() ? 0 : kPrice * (1 + next.complexity))) break;
    found.guards.score = score;
    found.complexity += 1 + next.complexity;
    found.scatter = std::max(found.scatter, next.scatter);
    alarms += next.alarms.size();
    std::erase_if(events, [&](std::size_t i) { return std::ranges::binary_search(next.guard.hits, i); });
    for (Condition& condition : next.guard.conditions) condition.weights.resize(library.size());
    found.guards.any_of.push_back(std::move(next.guard));
  }
  return found;
}

}  // namespace

double simplest_between(double low, double high) {
  const double middle = low / 2 + high / 2;
  if (low < 0 && high > 0) return 0;
  if (!(low < high) || !std::isfinite(middle)) return middle;
  const int top = static_cast<int>(std::floor(std::log10(std::max(-low, high))));
  for (int place = top; place > top - std::numeric_limits<double>::digits10; --place) {
    // Powers of ten are exact and their inverses are not.
    const double power = std::pow(10.0, std::abs(place));
    const double value = place >= 0 ? std::round(middle / power) * power : std::round(middle * power) / power;
    if (value > low && value < high) return value;
  }
  return middle;
}

Guards find_guards(const Library& library, std::span<const GuardSamples> visit_samples,
                   const std::vector<std::size_t>& events) {
  Cover best = cover(library, visit_samples, events, std::numeric_limits<int>::max());
  // One parabola explains two walls, which are the simpler account only when both are counted.
  if (best.complexity > 3) {
    if (Cover plain = cover(library, visit_samples, events, 1); plain.worth() > best.worth()) best = std::move(plain);
  }
  Guards guards = std::move(best.guards);
  // Many guards can be fitted to anything that repeats, so together they must do better than one alone.
  const double shortfall = (1 - guards.score) * static_cast<double>(guards.any_of.size());
  if (shortfall > 1 - kLeastScore) guards.any_of.clear();
  return guards;
}

}  // namespace amore
