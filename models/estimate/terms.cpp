#include "models/estimate/terms.hpp"

#include <algorithm>
#include <cmath>

#include "models/estimate/subset.hpp"

namespace amore {
namespace {

/// A term that moves its equation by less than this share is numerical error, however significant it is.
constexpr double kResolution = 1e-5;

/// Marquardt's damping, which holds every coefficient towards the origin.
Matrix damped(Matrix gram, double damping) {
  for (std::size_t j = 0; j + 1 < gram.rows(); ++j) gram(j, j) *= 1 + damping;
  return gram;
}

class TermChooser {
 public:
  TermChooser(const NormalEquations& normal, const Library& library, const Constraints& constraints, double damping)
      : normal_(normal),
        library_(library),
        constraints_(constraints),
        count_(normal.columns.size()),
        damping_(damping),
        problem_(damped(normal.gram, damping), count_, count_),
        active_(count_),
        signal_(normal.origin.rows(), 0.0),
        inclusion_(count_, 0.0) {
    // From changes of the coefficients to the coefficients themselves, so that an absent term is a zero.
    for (std::size_t j = 0; j < count_; ++j) {
      problem_.shift(j, (origin(j) - constraint(j).value) * problem_.length(j));
      active_[j] = constraint(j).kind == TermRule::Kind::require || (constraint(j).free() && origin(j) != 0);
      inclusion_[j] = active_[j] ? 1 : 0;
      for (std::size_t i = 0; i < count_; ++i) {
        if (state(i) == state(j)) signal_[state(j)] += origin(i) * normal.gram(i, j) * origin(j);
      }
    }
  }

  /// Chooses one equation's terms, with the other equations' free to move. Returns whether they changed.
  bool choose(std::size_t m, SampleSize size_rule) {
    LeastSquares rest = problem_;
    std::vector<std::size_t> candidates, incumbent;
    std::vector<double> penalties;
    for (std::size_t j = 0; j < count_; ++j) {
      if (state(j) == m && constraint(j).kind == TermRule::Kind::allow) {
        if (active_[j]) incumbent.push_back(candidates.size());
        candidates.push_back(j);
        penalties.push_back(penalty(j));
      } else if (active_[j]) {
        rest.eliminate(j);
      }
    }
    const bool effective = size_rule == SampleSize::effective;
    const double samples = normal_.steps / (effective ? normal_.inflation(m) : 1);
    const double repeats = effective ? std::max(samples / normal_.whiteness[m].most_independent, 1.0) : 1;
    const Misfit misfit{.samples = samples, .noise = repeats * normal_.steps + 1 + resolution(m)};
    const Subset subset = best_subset(rest.restricted(candidates), penalties, misfit, incumbent);
    for (std::size_t i = 0; i < candidates.size(); ++i) {
      active_[candidates[i]] = std::ranges::binary_search(subset.columns, i);
      inclusion_[candidates[i]] = subset.inclusion[i];
    }
    return subset.columns != incumbent;
  }

  Terms solve() const {
    const Matrix zeros(normal_.origin.rows(), normal_.origin.cols());
    Terms terms{zeros, zeros, zeros};
    for (std::size_t i = 0; i < zeros.flat().size(); ++i) {
      terms.coefficients.flat()[i] = constraints_.flat()[i].value;
      terms.inclusion.flat()[i] = constraints_.flat()[i].value != 0 ? 1 : 0;
    }
    std::vector<std::size_t> chosen;
    for (std::size_t j = 0; j < count_; ++j) {
      if (active_[j]) chosen.push_back(j);
      if (constraint(j).free()) terms.inclusion(state(j), term(j)) = inclusion_[j];
    }
    const LeastSquares::Solution solution = problem_.solve(chosen);
    const LeastSquares plain = damping_ > 0 ? LeastSquares(normal_.gram, count_, count_) : problem_;
    const std::vector<double> variances = damping_ > 0 ? plain.solve(chosen).variances : solution.variances;
    for (std::size_t i = 0; i < chosen.size(); ++i) {
      const std::size_t j = chosen[i];
      terms.coefficients(state(j), term(j)) = solution.values[i] / problem_.length(j);
      terms.standard_error(state(j), term(j)) = std::sqrt(variances[i] * normal_.inflation(state(j))) / plain.length(j);
      terms.penalty += penalty(j);
    }
    terms.count = chosen.size();
    for (std::size_t m = 0; m < signal_.size(); ++m) {
      if (!(signal_[m] > 0) || (terms.signal > 0 && terms.signal < signal_[m])) continue;
      terms.signal = signal_[m];
      terms.resolution = resolution(m);
    }
    const auto moved = [&](std::size_t j) { return terms.coefficients(state(j), term(j)) - origin(j); };
    for (std::size_t i = 0; i < count_; ++i) {
      for (std::size_t j = 0; j < count_; ++j) terms.change += moved(i) * normal_.gram(i, j) * moved(j);
    }
    return terms;
  }

 private:
  std::size_t state(std::size_t j) const { return normal_.columns[j].equation; }
  std::size_t term(std::size_t j) const { return normal_.columns[j].term; }
  double origin(std::size_t j) const { return normal_.origin(state(j), term(j)); }
  const Constraint& constraint(std::size_t j) const { return constraints_(state(j), term(j)); }
  double penalty(std::size_t j) const { return term_penalty(library_, term(j), normal_.steps); }
  /// The noise under which a term of the resolution's size would just pay its penalty.
  double resolution(std::size_t m) const {
    return kResolution * kResolution * std::abs(signal_[m]) * normal_.steps / term_penalty(library_, 0, normal_.steps);
  }

  const NormalEquations& normal_;
  const Library& library_;
  const Constraints& constraints_;
  std::size_t count_;
  double damping_;
  LeastSquares problem_;
  std::vector<bool> active_;
  std::vector<double> signal_;  // [state]: the squared length of its equation's right-hand side.
  std::vector<double> inclusion_;
};

}  // namespace

double term_penalty(const Library& library, std::size_t term, double steps) {
  return std::log(steps + 2) + 2 * std::log(static_cast<double>(library.size())) + library.terms()[term].complexity;
}

bool drop_dependent_terms(const Library& library, const Constraints& constraints, const Matrix& points,
                          Matrix& coefficients) {
  constexpr std::size_t kPoints = 256, kPointsPerTerm = 8;
  constexpr double kSameRate = 1e-3;  // In a stiff equation, the rate is the little by which such terms differ.
  bool dropped = false;
  std::vector<double> features(library.size());
  for (std::size_t e = 0; e < coefficients.rows(); ++e) {
    std::vector<std::size_t> used, kept;
    for (std::size_t p = 0; p < library.size(); ++p) {
      if (coefficients(e, p) != 0 && constraints(e, p).kind == TermRule::Kind::allow) used.push_back(p);
    }
    const std::size_t count = used.size();
    if (count < 3) continue;
    Matrix table(0, count + 1), gram(count + 1, count + 1);
    for (std::size_t i = 0; i < points.rows(); i += 1 + points.rows() / kPoints) {
      library.evaluate(points.row(i), features);
      std::vector row(count + 1, 0.0);
      for (std::size_t j = 0; j < count; ++j) row[count] += coefficients(e, used[j]) * (row[j] = features[used[j]]);
      if (std::isfinite(row[count])) table.append_row(row);
    }
    if (table.rows() < kPointsPerTerm * count) continue;
    add_gram(table.flat(), gram);
    const LeastSquares problem(gram, count, count);
    LeastSquares rest = problem;
    for (std::size_t j = 0; j < count; ++j) {
      if (!rest.independent(j)) continue;
      rest.eliminate(j);
      kept.push_back(j);
    }
    if (kept.size() == count || rest.residual() > kSameRate * kSameRate * problem.residual()) continue;
    const std::vector<double> values = problem.solve(kept).values;
    for (const std::size_t p : used) coefficients(e, p) = 0;
    for (std::size_t i = 0; i < kept.size(); ++i) coefficients(e, used[kept[i]]) = values[i] / problem.length(kept[i]);
    dropped = true;
  }
  return dropped;
}

Terms choose_terms(const NormalEquations& normal, const Library& library, const Constraints& constraints,
                   SampleSize size_rule, double damping) {
  TermChooser chooser(normal, library, constraints, damping);
  const std::size_t states = normal.origin.rows();
  // The flow couples the equations, so a change in one is a reason to look at the others again.
  std::size_t settled = 0;
  for (std::size_t turn = 0; turn < 3 * states && settled < states; ++turn) {
    const std::size_t m = turn % states;
    settled = chooser.choose(m, size_rule) ? 1 : settled + 1;
  }
  Terms terms = chooser.solve();
  // An active-set step: the coefficient that lies farthest past a bound is held there, and the rest are chosen again.
  double farthest = 0;
  Summand held{};
  for (const auto [e, p] : normal.columns) {
    const Constraint& constraint = constraints(e, p);
    const double past = std::max(constraint.min - terms.coefficients(e, p), terms.coefficients(e, p) - constraint.max);
    if (!constraint.free() || !(past > 0) || past / terms.standard_error(e, p) <= farthest) continue;
    farthest = past / terms.standard_error(e, p);
    held = {e, p};
  }
  if (farthest == 0) return terms;
  Constraints narrower = constraints;
  Constraint& bound = narrower(held.equation, held.term);
  bound = {TermRule::Kind::fix, std::clamp(terms.coefficients(held.equation, held.term), bound.min, bound.max)};
  return choose_terms(normal, library, narrower, size_rule, damping);
}

}  // namespace amore
