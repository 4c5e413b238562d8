#include "models/automaton/resets.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "models/automaton/trajectory.hpp"
#include "models/dynamics/stepper.hpp"
#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

struct Map {
  std::vector<std::size_t> terms;
  std::vector<double> coefficients;  ///< [term of the library]
  double cost = std::numeric_limits<double>::infinity();
};

/// Sparse regression on a few events, under an information criterion.
class MapSearch {
 public:
  /// `base` [term] is given for nothing, so that `u := u + 2` costs one term and keeps its exact 1.
  MapSearch(const Library& library, const Matrix& features, const Leap& leap, std::span<const std::size_t> events,
            std::vector<double> base)
      : library_(library), features_(features), leap_(leap), events_(events), base_(std::move(base)) {
    for (const std::size_t e : events) target_.push_back(leap.after[e] - weighted_sum(base_, features.row(e)));
  }

  /// Adds, drops or swaps one term at a time while that pays.
  Map best() const {
    Map best = fit({});
    for (bool improved = true; improved;) {
      const Map current = best;
      for (std::size_t dropped = 0; dropped <= current.terms.size(); ++dropped) {
        for (std::size_t added = 0; added <= library_.size(); ++added) {
          if (std::ranges::count(current.terms, added) > 0) continue;
          std::vector<std::size_t> terms = current.terms;
          if (dropped < terms.size()) terms.erase(terms.begin() + static_cast<std::ptrdiff_t>(dropped));
          if (added < library_.size()) terms.push_back(added);
          if (Map next = fit(std::move(terms)); next.cost < best.cost - 1e-6) best = std::move(next);
        }
      }
      improved = best.cost < current.cost;
    }
    return best;
  }

 private:
  Map fit(std::vector<std::size_t> terms) const {
    constexpr std::size_t kMostTerms = 6;
    // Each term must be borne out by an event beyond the one that fixes its coefficient.
    if (2 * terms.size() > events_.size() || terms.size() > kMostTerms) return {};
    Matrix design(events_.size(), terms.size() + 1);
    for (std::size_t e = 0; e < events_.size(); ++e) {
      for (std::size_t j = 0; j < terms.size(); ++j) design(e, j) = features_(events_[e], terms[j]);
      design(e, terms.size()) = target_[e];
    }
    Matrix gram(design.cols(), design.cols());
    add_gram(design.flat(), gram);
    const Matrix solution = terms.empty() ? Matrix() : solve_dense(gram, terms.size());
    const std::span<const double> weights = solution.flat();
    double squares = 0;
    for (std::size_t e = 0; e < events_.size(); ++e)
      squares += std::pow(target_[e] - weighted_sum(weights, design.row(e)), 2);

    const auto count = static_cast<double>(events_.size());
    const double variance = squares / (count - static_cast<double>(terms.size())) + leap_.resolution * leap_.resolution;
    Map map{.terms = std::move(terms), .coefficients = base_, .cost = count * std::log(variance)};
    for (std::size_t j = 0; j < weights.size(); ++j) {
      map.coefficients[map.terms[j]] += weights[j];
      map.cost += std::log(count) + 2 * std::log(library_.size()) + library_.terms()[map.terms[j]].complexity / 2.0;
    }
    return std::isnan(map.cost) ? Map{} : map;
  }

  const Library& library_;
  const Matrix& features_;
  const Leap& leap_;
  std::span<const std::size_t> events_;
  std::vector<double> base_;
  std::vector<double> target_;
};

}  // namespace

std::optional<std::vector<double>> find_reset(const Library& library, const Matrix& features, const Leap& leap) {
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
      if (Map next = MapSearch(library, features, leap, events, base).best(); next.cost < map.cost)
        map = std::move(next);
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
  const double spare = static_cast<double>(events.size()) - static_cast<double>(map.terms.size());
  const double chance = static_cast<double>(library.size()) * std::pow(share, spare);
  if (map.coefficients.empty() || !(share < kUnexplained && chance < 0.01)) return std::nullopt;
  return map.coefficients;
}

}  // namespace amore
