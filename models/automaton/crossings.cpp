#include "models/automaton/crossings.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <iterator>
#include <map>
#include <numeric>
#include <set>

#include "core/statistics.hpp"

namespace amore {
namespace {

constexpr std::size_t kMostConditions = 6;
/// Timing to within less than this share of a step is not worth a more complex guard.
constexpr double kSharp = 0.02;
/// Events err alike, so however many there are they count as no more than these.
constexpr double kMostIndependent = 50;
/// The least price of a number, and what a new surface costs beyond its terms and numbers: odds of 20 to 1 in all.
constexpr double kLeastNumber = 2, kNewSurface = 2, kLeastGain = 1;

bool holds_at(std::span<const Surface> conditions, const GuardSamples& visit, std::span<const double> point,
              double sure) {
  return std::ranges::all_of(
      conditions, [&](const Surface& one) { return one.sum(point) > one.level + sure * one.blur(visit.blur); });
}

/// The steps from an event's range to where the last of the conditions comes to hold.
double steps_off(std::span<const Surface> conditions, const GuardSamples& visit) {
  double after_latest = -kInfinity, after_earliest = -kInfinity;
  for (const Surface& one : conditions) {
    const double speed = std::max(one.sum(visit.approach), 0.0);
    after_latest = std::fmax(after_latest, (one.level - one.sum(visit.latest)) / speed);
    after_earliest = std::fmax(after_earliest, (one.level - one.sum(visit.earliest)) / speed);
  }
  return std::max({after_latest, -after_earliest, 0.0});
}

/// Whether two points lie on either side of a band in which all the conditions hold.
bool straddle(const Library& library, std::span<const Surface> conditions, std::span<const double> one,
              std::span<const double> other) {
  std::vector<const Surface*> failing;
  std::size_t at_one = 0;
  for (const Surface& surface : conditions) {
    const bool here = !(surface.sum(one) > surface.level), there = !(surface.sum(other) > surface.level);
    if (here && there) return false;
    if (here || there) failing.push_back(&surface);
    at_one += here ? 1 : 0;
  }
  if (at_one == 0 || at_one == failing.size()) return false;
  std::size_t variables = 0;
  for (std::size_t v = 0; v < library.variables().size(); ++v) {
    variables += std::ranges::any_of(failing, [&](const Surface* surface) {
      return std::ranges::any_of(surface->terms, [&](std::size_t p) { return library.expression(p).involves(v); });
    });
  }
  return variables == 1 ||
         (failing[0]->terms == failing[1]->terms && failing[0]->weights == failing[1]->reversed().weights);
}

/// Whether the flow would turn back from the guard at once, as it does from the place where a motion reverses. The
/// least error then decides whether a run fires it.
bool grazes(std::span<const Surface> conditions, const GuardSamples& visit) {
  const auto last = visit.near.row(visit.near.rows() - 1), before = visit.near.row(visit.near.rows() - 2);
  return std::ranges::any_of(conditions, [&](const Surface& one) {
    return one.sum(visit.near.row(0)) <= one.level + one.blur(visit.blur) && one.sum(last) < one.sum(before);
  });
}

/// Whether the state has all but come to rest where it meets the surface. The least error then decides when it does.
bool creeps(const Surface& surface, const GuardSamples& visit) {
  constexpr double kSlowest = 1e-3;  // Of the mean speed since the visit began.
  if (visit.quiet.empty()) return false;
  const double way = std::abs(surface.level - surface.sum(visit.quiet.row(visit.quiet.rows() - 1)));
  return std::abs(surface.sum(visit.approach)) * visit.rows < kSlowest * way;
}

/// Finds the one best guard for some of a mode's events.
class GuardSearch {
 public:
  GuardSearch(const GuardProblem& problem, const Indices& events)
      : terms_(problem.terms), problem_(problem), visits_(problem.visits), events_(events) {
    const auto count = static_cast<double>(events.size());
    for (const std::size_t i : events) {
      rows_ += visits_[i].rows / count;
      width_ += std::max(visits_[i].width, kSharp) / count;
    }
    share_ = evidence_share(events.size());
    best_.gain = kLeastGain;
  }

  GuardCandidate best(bool plain) {
    std::vector<GuardCandidate> proposals;
    for (const Surface& surface : problem_.known) {
      const double price = std::log(2.0 * static_cast<double>(problem_.known.size()));
      for (const Surface& side : {surface, surface.reversed()}) proposals.push_back(through({side, price}));
    }
    const auto propose = [&](const Surface& sum, double price) {
      for (const Surface& side : {sum, sum.reversed()}) proposals.push_back(along({side, kNewSurface + price, 1}));
    };
    for (std::size_t p = 1; p < terms_.library.size(); ++p) {
      if (!plain || std::ranges::count(terms_.linear, p) > 0) propose({{p}, {1}}, terms_.price({p}));
    }
    for (const Surface& hint : problem_.hints) {
      if (!plain || hint.terms.size() == 1)
        propose(hint, std::log(2.0 * static_cast<double>(problem_.hints.size())) - 1);
    }
    choose_from(proposals);
    if (!plain) choose_from(slanted_proposals());
    return best_;
  }

 private:
  /// Proposals come with the gain that they would have without alarms, so few need to be judged in full.
  void choose_from(std::vector<GuardCandidate> proposals) {
    constexpr std::size_t kMostJudged = 12, kMostNarrowed = 3;
    std::erase_if(proposals, [](const GuardCandidate& one) { return !(one.gain > 0); });
    std::ranges::stable_sort(proposals, std::greater(), &GuardCandidate::gain);
    proposals.resize(std::min(proposals.size(), kMostJudged));
    crossed_.insert(crossed_.end(), proposals.begin(), proposals.end());
    for (std::size_t narrowed = 0; GuardCandidate candidate : proposals) {
      if (candidate.gain <= best_.gain) break;
      candidate = judged(rounded(std::move(candidate)));
      if (!candidate.alarms.empty() && narrowed++ < kMostNarrowed) candidate = with_more_conditions(candidate);
      if (candidate.gain > best_.gain) best_ = std::move(candidate);
    }
  }

  double alarm_cost() const { return 1 + std::log(rows_); }

  /// The least and the greatest that a sum may have been at an event.
  std::pair<double, double> range(const Surface& surface, std::size_t event) const {
    return std::minmax({surface.sum(visits_[event].earliest), surface.sum(visits_[event].latest)});
  }

  /// The values that a sum rises through round an event.
  std::pair<double, double> rise(const Surface& surface, std::size_t event) const {
    const Matrix& near = visits_[event].near;
    const double low = surface.sum(near.row(0));
    double high = low;
    for (std::size_t n = 1; n < near.rows(); ++n) high = std::fmax(high, surface.sum(near.row(n)));
    return {low, high};
  }

  Indices crossers(const Surface& surface) const {
    Indices found;
    std::ranges::copy_if(events_, std::back_inserter(found), [&](std::size_t i) {
      const auto [low, high] = rise(surface, i);
      return low <= surface.level && surface.level < high;
    });
    return found;
  }

  /// The median of the ranges' ends is the level nearest to all of them. It is only known to within the square root
  /// of the number of ranges that miss it, in rank, and any number so close is as good.
  double level_for(const Surface& surface, const Indices& crossing) const {
    std::vector<double> ends;
    for (const std::size_t i : crossing) ends.insert(ends.end(), {range(surface, i).first, range(surface, i).second});
    std::ranges::sort(ends);
    const std::size_t half = crossing.size();
    const double middle = (ends[half - 1] + ends[half]) / 2;
    Indices agreeing;
    std::ranges::copy_if(crossing, std::back_inserter(agreeing), [&](std::size_t i) {
      return range(surface, i).first <= middle && middle <= range(surface, i).second;
    });
    const std::size_t missed = half - agreeing.size();
    // Where most agree, the others are misplaced events, which would only push the level to one end of its range.
    if (missed > 0 && 4 * missed < agreeing.size()) return level_for(surface, agreeing);
    const std::size_t doubt = std::min(static_cast<std::size_t>(std::ceil(std::sqrt(missed))), half - 1);
    return simplest_between(ends[half - 1 - doubt], ends[half + doubt]);
  }

  /// A proposal for a face as it is.
  GuardCandidate through(Face face) const {
    GuardCandidate candidate{.crossers = crossers(face.surface)};
    candidate.faces = {std::move(face)};
    candidate.hits = candidate.crossers;
    weigh(candidate, 0);
    return candidate;
  }

  /// A proposal for a face's sum, at the level that most events rise through.
  GuardCandidate along(Face face) const {
    std::vector<std::pair<double, int>> ends;
    for (const std::size_t i : events_) {
      const auto [low, high] = rise(face.surface, i);
      if (high > low) ends.insert(ends.end(), {{low, 1}, {high, -1}});
    }
    std::ranges::sort(ends);
    face.surface.level = kInfinity;
    for (int depth = 0, deepest = 0; const auto& [value, change] : ends) {
      depth += change;
      if (depth > deepest) face.surface.level = value;
      deepest = std::max(deepest, depth);
    }
    const Indices crossing = crossers(face.surface);
    if (static_cast<double>(crossing.size()) <= face.numbers) return {};
    face.surface.level = level_for(face.surface, crossing);
    GuardCandidate candidate{.faces = {std::move(face)}, .crossers = crossing, .hits = crossing};
    weigh(candidate, 0);
    return candidate;
  }

  /// A hit inside its range saves the logarithm of the visit's length over the range's. Those outside cost the entropy
  /// of saying which they are, and the logarithm of how far off they are.
  void weigh(GuardCandidate& candidate, double alarms) const {
    const std::vector<Surface> conditions = candidate.conditions();
    const auto hits = static_cast<double>(std::max<std::size_t>(candidate.hits.size(), 1));
    double saved = 0, outside = 0;
    candidate.strain = candidate.price = 0;
    for (const std::size_t i : candidate.hits) {
      const GuardSamples& visit = visits_[i];
      const double off = steps_off(conditions, visit), beyond = std::max(off - kSharp / 2, 0.0);
      const double nats = std::log(rows_ / (std::max(visit.width, kSharp) + 5 * beyond));
      if (!creeps(conditions[0], visit)) saved += std::max(nats, 0.0) / (grazes(conditions, visit) ? 2 : 1);
      outside += beyond > 0 && nats > 0 ? 1 : 0;
      candidate.strain += std::log1p(std::fmin(off, rows_) / (visit.width + kSharp / 20));
    }
    const double q = std::min(outside / hits, 0.5);
    if (q > 0) saved += hits * (q * std::log(q) + (1 - q) * std::log1p(-q));
    candidate.evidence = saved - alarms * alarm_cost();
    for (const Face& face : candidate.faces) {
      const double numbers = face.numbers - (face.numbers > 0 && face.surface.level == 0 ? 0.5 : 0);  // 0 is likelier.
      candidate.price += face.price + numbers * std::max(saved / hits, kLeastNumber);
    }
    candidate.gain = share_ * candidate.evidence - candidate.price;
  }

  /// An alarm counts the more, the more of its visit it fills, so that a condition that only shortens it is a gain.
  GuardCandidate judged(GuardCandidate candidate) const {
    const std::vector<Surface> conditions = candidate.conditions();
    candidate.alarms.clear();
    candidate.hits.clear();
    double alarms = 0;
    for (std::size_t i = 0; i < visits_.size(); ++i) {
      const Matrix& quiet = visits_[i].quiet;
      double holding = 0;
      for (std::size_t n = 0; n < quiet.rows(); ++n) {
        const bool passed =
            n > 0 && conditions.size() > 1 && straddle(terms_.library, conditions, quiet.row(n - 1), quiet.row(n));
        holding += passed || holds_at(conditions, visits_[i], quiet.row(n), kSurely) ? 1 : 0;
      }
      if (holding == 0) continue;
      candidate.alarms.push_back(i);
      alarms += 0.5 + holding / static_cast<double>(quiet.rows());
    }
    for (const std::size_t i : events_) {
      const bool early = std::ranges::binary_search(candidate.alarms, i);
      if (!early && holds_somewhere(conditions, visits_[i], visits_[i].near, kPossibly)) candidate.hits.push_back(i);
    }
    weigh(candidate, alarms);
    return candidate;
  }

  /// A proposal with weights as round as the events allow.
  GuardCandidate rounded(GuardCandidate found) const {
    if (found.faces[0].surface.terms.size() == 1 || found.faces[0].numbers == 0) return found;
    for (const double precision : {1e-1, 3e-2, 1e-2, 1e-3, 1e-4, 1e-5}) {
      Face face = found.faces[0];
      for (double& w : face.surface.weights)
        w = simplest_between(w - precision * std::abs(w), w + precision * std::abs(w));
      GuardCandidate next = along(std::move(face));
      if (next.gain > found.gain - 1 && next.strain <= 1.05 * found.strain) return next;
    }
    return found;
  }

  /// A guard that also fires where it should not may lack conditions. Each is a surface that other events cross, as the
  /// faces of a box are, or else the best split between its events and its alarms.
  GuardCandidate with_more_conditions(GuardCandidate candidate) const {
    GuardCandidate best = candidate;
    while (!candidate.alarms.empty() && candidate.faces.size() < kMostConditions) {
      std::vector<Face> options;
      for (const GuardCandidate& other : crossed_) {
        const auto own = [&](std::size_t i) { return std::ranges::count(candidate.crossers, i) == 0; };
        const bool has_events = std::ranges::count_if(other.crossers, own) > 1;
        if (has_events && spares(other.faces[0].surface, candidate.crossers)) options.push_back(other.faces[0]);
      }
      const std::optional<Face> split = split_from_alarms(candidate);
      const auto same_sum = [&](const Face& face) {
        return face.surface.terms == split->surface.terms && face.surface.weights == split->surface.weights;
      };
      if (split && std::ranges::none_of(options, same_sum)) options.push_back(*split);
      GuardCandidate next;
      for (Face& face : options) {
        GuardCandidate longer = candidate;
        longer.faces.push_back(std::move(face));
        longer = judged(std::move(longer));
        if (longer.evidence > candidate.evidence && longer.gain > next.gain) next = std::move(longer);
      }
      if (next.faces.empty()) break;
      candidate = std::move(next);
      if (candidate.gain > best.gain) best = candidate;
    }
    for (std::size_t f = best.faces.size(); f-- > 0 && best.faces.size() > 1;) {
      GuardCandidate shorter = best;
      shorter.faces.erase(shorter.faces.begin() + static_cast<std::ptrdiff_t>(f));
      if (shorter = judged(std::move(shorter)); shorter.gain >= best.gain) best = std::move(shorter);
    }
    return best;
  }

  /// Whether a condition holds at most of some events.
  bool spares(const Surface& surface, const Indices& events) const {
    const auto holding = std::ranges::count_if(events, [&](std::size_t i) {
      return holds_at({&surface, 1}, visits_[i], visits_[i].latest, kPossibly);
    });
    return 4 * holding >= 3 * std::ssize(events);
  }

  std::optional<Face> split_from_alarms(const GuardCandidate& candidate) const {
    constexpr std::size_t kMostPoints = 200;
    const std::vector<Surface> conditions = candidate.conditions();
    Points alarms, points;
    for (const std::size_t i : candidate.alarms) {
      for (std::size_t n = 0; n < visits_[i].quiet.rows(); ++n) {
        if (holds_at(conditions, visits_[i], visits_[i].quiet.row(n), kSurely))
          alarms.push_back(visits_[i].quiet.row(n));
      }
    }
    for (std::size_t n = 0; n < alarms.size(); n += 1 + alarms.size() / kMostPoints) points.push_back(alarms[n]);
    Indices labels(points.size(), 0);
    for (const std::size_t i : candidate.crossers) points.emplace_back(visits_[i].latest);
    labels.resize(points.size(), 1);
    // A band so thin that the quiet points step over it has no alarm, and yet a run would fire on it. So the condition
    // must still hold a little later, and if it does not, those points join the events.
    Matrix later(0, terms_.library.size());
    for (const std::size_t i : candidate.crossers) {
      const GuardSamples& visit = visits_[i];
      const double spacing = 1 + visit.rows / static_cast<double>(visit.quiet.rows() + 1);
      std::vector<double> point = visit.latest;
      for (std::size_t p = 0; p < point.size(); ++p) point[p] += spacing * visit.approach[p];
      later.append_row(point);
    }
    for (int attempt = 0; attempt < 2; ++attempt) {
      const std::optional<Split> split = best_split(terms_, points, labels, problem_.known, {});
      if (!split) break;
      const Surface side = spares(split->surface, candidate.crossers) ? split->surface : split->surface.reversed();
      std::size_t lasting = 0;
      for (std::size_t n = 0; n < later.rows(); ++n) {
        lasting += side.sum(later.row(n)) > side.level ? 1 : 0;
        points.push_back(later.row(n));
      }
      labels.resize(points.size(), 1);
      if (spares(side, candidate.crossers) && 2 * lasting > later.rows())
        return Face{side, split->price + 2 * alarm_cost()};  // Or one alarm could buy it.
    }
    return std::nullopt;
  }

  /// Groups of events that may lie on one surface: those with each next mode and all together, and the two halves of
  /// each, of which one may be free of a second surface or of misplaced events.
  std::set<Indices> seeds() const {
    constexpr std::size_t kFewest = 3, kFewestToHalve = 10;
    std::map<std::size_t, Indices> by_next;
    for (const std::size_t i : events_) by_next[visits_[i].next.value_or(0)].push_back(i);
    std::set<Indices> found{events_};
    for (auto& [next, group] : by_next) {
      found.insert(group);
      if (group.size() < kFewestToHalve) continue;
      std::map<std::size_t, double> distance;
      for (const std::size_t p : terms_.linear) {
        Moments moments;
        for (const std::size_t i : group) moments.add(visits_[i].latest[p]);
        for (const std::size_t i : group) {
          distance[i] += std::pow((visits_[i].latest[p] - visits_[group[0]].latest[p]) / moments.spread(), 2);
        }
      }
      std::ranges::stable_sort(group, {}, [&](std::size_t i) { return distance[i]; });
      found.emplace(group.begin(), group.begin() + std::ssize(group) / 2);
      found.emplace(group.begin() + std::ssize(group) / 2, group.end());
    }
    std::erase_if(found, [](const Indices& seed) { return seed.size() < kFewest; });
    return found;
  }

  /// The most that a sum could gain if so many events lay this close to it.
  double promise(const SumOfTerms& sum, std::size_t events) const {
    const double nats = std::log(rows_ / std::max(width_, 2 * sum.scatter));
    return share_ * static_cast<double>(events) * nats -
           static_cast<double>(sum.terms.size()) * std::max(nats, kLeastNumber) - terms_.price(sum.terms) - kNewSurface;
  }

  std::vector<GuardCandidate> slanted_proposals() const {
    constexpr std::size_t kMostFitted = 10;
    if (promise({Indices(2, terms_.linear[0])}, events_.size()) <= best_.gain) return {};
    const std::set<Indices> groups = seeds();
    std::multimap<double, std::pair<Indices, const Indices*>, std::greater<>> ranked;
    for (const Indices& seed : groups) {
      Matrix middles(seed.size(), terms_.library.size());
      std::vector<double> approach(middles.cols());
      for (std::size_t e = 0; e < seed.size(); ++e) {
        const GuardSamples& visit = visits_[seed[e]];
        for (const std::size_t p : terms_.simple) {
          middles(e, p) = std::midpoint(visit.earliest[p], visit.latest[p]);
          approach[p] += visit.approach[p] / static_cast<double>(seed.size());
        }
      }
      for (SumOfTerms sum : promising_sums(terms_, middles, approach)) {
        // Each term takes up one event, and flatters the others.
        sum.scatter *= static_cast<double>(seed.size()) / static_cast<double>(seed.size() - sum.terms.size());
        if (promise(sum, std::min(2 * seed.size(), events_.size())) <= best_.gain) continue;
        ranked.emplace(promise(sum, seed.size()), std::pair(sum.terms, &seed));
      }
    }
    std::vector<GuardCandidate> proposals;
    for (auto one = ranked.begin(); one != ranked.end() && proposals.size() < kMostFitted; ++one) {
      proposals.push_back(slanted(one->second.first, *one->second.second));
    }
    return proposals;
  }

  /// Classifies the starts of the events' ranges against their ends, and then again for the events that agree.
  GuardCandidate slanted(const Indices& terms, Indices events) const {
    constexpr int kRounds = 3;
    GuardCandidate found;
    for (int round = 0; round < kRounds && events != found.crossers; ++round) {
      if (round > 0) events = found.crossers;
      Points before, after;
      for (const std::size_t i : events) {
        before.emplace_back(visits_[i].earliest);
        after.emplace_back(visits_[i].latest);
      }
      const std::optional<Surface> surface = classify(terms_, terms, before, after);
      if (!surface) break;
      GuardCandidate next = along({*surface, kNewSurface + terms_.price(terms), static_cast<double>(terms.size())});
      if (next.gain <= found.gain) break;
      found = std::move(next);
    }
    return found;
  }

  const GuardTerms& terms_;
  const GuardProblem& problem_;
  std::span<const GuardSamples> visits_;
  const Indices& events_;
  double rows_ = 0, width_ = 0;          ///< The means over the events.
  double share_ = 1;                     ///< Of their evidence that counts.
  std::vector<GuardCandidate> crossed_;  ///< The surfaces that many events cross.
  GuardCandidate best_;
};

}  // namespace

bool holds_somewhere(std::span<const Surface> conditions, const GuardSamples& visit, const Matrix& points,
                     double sure) {
  for (std::size_t i = 0; i < points.rows(); ++i) {
    if (holds_at(conditions, visit, points.row(i), sure)) return true;
  }
  return false;
}

GuardCandidate best_guard(const GuardProblem& problem, const Indices& events, bool plain) {
  return GuardSearch(problem, events).best(plain);
}

double evidence_share(std::size_t events) { return std::min(1.0, kMostIndependent / static_cast<double>(events)); }

}  // namespace amore
