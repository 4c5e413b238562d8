#include "models/automaton/surfaces.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <map>
#include <numeric>
#include <set>

#include "core/statistics.hpp"
#include "models/model/parameters.hpp"

namespace amore {
namespace {

constexpr std::size_t kMostSummands = 6;

/// n log n, so that n times the entropy of some counts is that of their total less those of each.
double self_information(double count) { return count > 0 ? count * std::log(count) : 0; }

/// Counts of labels on one side of a split.
class LabelCounts {
 public:
  explicit LabelCounts(std::size_t labels) : counts_(labels) {}
  void add(std::size_t label, double count) {
    parts_ -= self_information(counts_[label]);
    parts_ += self_information(counts_[label] += count);
    total_ += count;
  }
  double entropy() const { return self_information(total_) - parts_; }

 private:
  std::vector<double> counts_;
  double total_ = 0;
  double parts_ = 0;
};

/// The surface at its best level, or at its own if that is `fixed`. The gain is before any price.
Split split_along(Surface surface, bool fixed, const Points& points, const Indices& labels, double least_range) {
  std::vector<std::pair<double, std::size_t>> sorted;
  LabelCounts below(std::ranges::max(labels) + 1), above = below;
  for (std::size_t i = 0; i < points.size(); ++i) {
    const double value = surface.sum(points[i]);
    if (!std::isfinite(value)) return {};
    sorted.emplace_back(value, labels[i]);
    above.add(labels[i], 1);
  }
  std::ranges::sort(sorted);
  if (sorted.back().first - sorted.front().first < least_range) return {};
  const double whole = above.entropy();
  double best = 0, low = 0, high = 0;
  for (std::size_t i = 0; i + 1 < sorted.size(); ++i) {
    below.add(sorted[i].second, 1);
    above.add(sorted[i].second, -1);
    const double from = sorted[i].first, to = sorted[i + 1].first;
    // Values that differ by rounding alone are one value.
    const bool open = fixed ? from <= surface.level && surface.level < to : to - from > 1e-9 * std::abs(to);
    const double gain = whole - below.entropy() - above.entropy();
    if (open && gain > best) std::tie(best, low, high) = std::tuple(gain, from, to);
  }
  if (!fixed) {
    surface.level = simplest_between(low, high);
    surface.root = Matrix(surface.terms.size() + 1, 1);
    // Three deviations still leave the points on their sides.
    surface.root(surface.terms.size(), 0) = std::min(surface.level - low, high - surface.level) / 3;
  }
  return {.surface = std::move(surface), .gain = best};
}

/// The sums of squares of some events' terms about their means, for finding the flattest direction among a few.
class Scatter {
 public:
  Scatter(const Indices& pool, const Matrix& events, std::span<const double> approach)
      : place_(events.cols()), speed_(std::ssize(pool)) {
    Eigen::MatrixXd centred(events.rows(), pool.size());
    for (Eigen::Index j = 0; const std::size_t p : pool) {
      for (Eigen::Index e = 0; e < centred.rows(); ++e) centred(e, j) = events(e, p);
      centred.col(j).array() -= centred.col(j).mean();
      const double unit = std::hypot(centred.col(j).norm(), approach[p], std::numeric_limits<double>::min());
      centred.col(j) /= unit;
      speed_[j] = approach[p] / unit;
      place_[p] = j++;
    }
    covariance_ = centred.transpose().lazyProduct(centred) / static_cast<double>(events.rows());
    covariance_.diagonal().array() += 1e-14;
  }

  /// (s' C^-1 s)^(-1/2), for the speeds s and the covariance C of these terms.
  double in_steps(const Indices& terms) const {
    using Small = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMostSummands, kMostSummands>;
    const Eigen::Index size = std::ssize(terms);
    Small covariance(size, size);
    Eigen::Matrix<double, Eigen::Dynamic, 1, 0, kMostSummands, 1> speed(size);
    for (Eigen::Index i = 0; i < size; ++i) {
      speed[i] = speed_[place_[terms[i]]];
      for (Eigen::Index j = 0; j < size; ++j) covariance(i, j) = covariance_(place_[terms[i]], place_[terms[j]]);
    }
    const double scatter = 1 / Eigen::LLT<Small>(covariance).matrixL().solve(speed).norm();
    return std::isnan(scatter) ? kInfinity : scatter;
  }

 private:
  std::vector<Eigen::Index> place_;  ///< [term]
  Eigen::VectorXd speed_;
  Eigen::MatrixXd covariance_;
};

}  // namespace

GuardTerms::GuardTerms(Model model) {
  constexpr std::size_t kMostForProducts = 10, kMostForCircles = 4, kMostSimple = 65;
  using Op = Expression::Op;
  const std::vector<std::string>& names = model.library.variables();
  const auto variable = [](std::size_t v) { return Expression{.op = Op::variable, .variable = v}; };
  const auto square = [&](std::size_t v) {
    return Expression{.op = Op::power, .operands = {variable(v), {.number = 2}}};
  };
  std::vector<std::pair<Expression, Indices>> wanted;  // Each with the variables that a quadratic is made of.
  for (std::size_t v = 0; v < names.size(); ++v) wanted.emplace_back(variable(v), Indices());
  for (std::size_t a = 0; a < names.size() && names.size() <= kMostForProducts; ++a) {
    wanted.emplace_back(square(a), Indices{a, a});
    for (std::size_t b = a + 1; b < names.size(); ++b) {
      wanted.emplace_back(Expression{.op = Op::multiply, .operands = {variable(a), variable(b)}}, Indices{a, b});
      if (names.size() > kMostForCircles) continue;
      wanted.emplace_back(Expression{.op = Op::add, .operands = {square(a), square(b)}}, Indices{a, b});
    }
  }
  for (const auto& [term, made_of] : wanted) {
    if (!model.library.find(to_text(term, names))) model.automaton.terms.push_back(term);
  }
  library = guard_library(model);
  factors = squares = std::vector<Indices>(library.size());
  const auto place = [&](const Expression& term) { return library.find(to_text(term, names)).value_or(0); };
  for (const auto& [term, made_of] : wanted) {
    const std::size_t p = simple.emplace_back(place(term));
    if (made_of.empty()) linear.push_back(p);
    for (const std::size_t v : made_of) {
      factors[p].push_back(linear[v]);
      if (term.op == Op::add) squares[p].push_back(place(square(v)));
    }
  }
  for (std::size_t p = 1; p < library.size() && library.size() <= kMostSimple; ++p) {
    if (std::ranges::count(simple, p) == 0) simple.push_back(p);
  }
  simple.resize(std::min(simple.size(), kMostSimple));
}

double GuardTerms::price(const Indices& terms) const {
  double total = 0;
  for (const std::size_t p : terms) {
    const bool is_linear = std::ranges::count(linear, p) > 0;
    total += std::log(2.0 * static_cast<double>(is_linear ? linear.size() : library.size()));
    total += is_linear || !factors[p].empty() ? 0 : library.terms()[p].complexity;
  }
  return total;
}

double Surface::sum(std::span<const double> features) const {
  double total = 0;
  for (std::size_t j = 0; j < terms.size(); ++j) total += weights[j] * features[terms[j]];
  return total;
}

double Surface::blur(std::span<const double> deviations) const {
  double total = 0;
  for (std::size_t j = 0; j < terms.size(); ++j) total += std::abs(weights[j]) * deviations[terms[j]];
  return total;
}

Surface Surface::reversed() const {
  Surface other = *this;
  for (const std::span<double> values : {std::span(other.weights), std::span(&other.level, 1), other.root.flat()}) {
    for (double& value : values) value = 0 - value;
  }
  return other;
}

Surface expanded(const GuardTerms& all, const Surface& surface) {
  std::map<std::size_t, Indices> sources;  // By term, the places whose weights it adds up.
  for (std::size_t j = 0; j < surface.terms.size(); ++j) {
    const Indices& squares = all.squares[surface.terms[j]];
    for (const std::size_t p : squares.empty() ? Indices{surface.terms[j]} : squares) sources[p].push_back(j);
  }
  Surface plain{.level = surface.level, .root = Matrix(sources.size(), surface.root.cols())};
  for (const auto& [p, places] : sources) {
    const std::span<double> row = plain.root.row(plain.terms.size());
    plain.terms.push_back(p);
    plain.weights.push_back(0);
    for (const std::size_t j : places) {
      plain.weights.back() += surface.weights[j];
      std::ranges::transform(row, surface.root.row(j), row.begin(), std::plus());
    }
  }
  plain.root.append_row(surface.root.row(surface.terms.size()));
  return plain;
}

std::optional<Surface> classify(const GuardTerms& all, const Indices& terms, const Points& below, const Points& above) {
  constexpr int kMostIterations = 30;
  const Eigen::Index size = std::ssize(terms), count = std::ssize(below) + std::ssize(above);
  Eigen::MatrixXd design = Eigen::MatrixXd::Ones(count, size + 1);
  Eigen::VectorXd unit(size);
  for (Eigen::Index j = 0; j < size; ++j) {
    Eigen::Index i = 0;
    for (const Points* side : {&below, &above}) {
      for (const std::span<const double> point : *side) design(i++, j) = point[terms[j]];
    }
    design.col(j).array() -= design.col(j).mean();
    unit[j] = design.col(j).norm();
    design.col(j) /= unit[j];
  }
  design.topRows(std::ssize(below)) *= -1;  // Every row's score should now be positive.

  Eigen::VectorXd weights = Eigen::VectorXd::Zero(size + 1);
  Eigen::ArrayXd scores = Eigen::ArrayXd::Zero(count);
  const auto loss = [](const Eigen::ArrayXd& of) { return ((-of).max(0) + (-of.abs()).exp().log1p()).sum(); };
  for (int iteration = 0, separated = 0; iteration < kMostIterations && separated < 2; ++iteration) {
    const Eigen::ArrayXd wrong = 1 / (1 + scores.exp());
    const Eigen::MatrixXd weighted = (wrong * (1 - wrong)).matrix().asDiagonal() * design;
    Eigen::MatrixXd hessian = design.transpose().lazyProduct(weighted);
    hessian.diagonal() *= 1 + 1e-14;
    const Eigen::VectorXd gradient = design.transpose() * wrong.matrix();
    Eigen::VectorXd step = Eigen::LLT<Eigen::MatrixXd>(hessian).solve(gradient);
    if (iteration > 0 && !(step.dot(gradient) > 1e-4)) break;
    const double before = loss(scores);
    for (int halving = 0; halving < 8 && !(loss(scores + (design * step).array()) <= before); ++halving) step /= 2;
    scores = (design * (weights += step)).array();
    separated += scores.minCoeff() > 0 ? 1 : 0;
  }

  Surface surface{.terms = terms};
  for (Eigen::Index j = 0; j < size; ++j) surface.weights.push_back(weights[j] / unit[j]);
  const auto pivot = std::ranges::max_element(terms, {}, [&](std::size_t p) { return all.price({p}); });
  const double scale = std::abs(surface.weights[pivot - terms.begin()]);
  for (double& weight : surface.weights) weight /= scale;
  if (!std::ranges::all_of(surface.weights, [](double weight) { return std::isnormal(weight); })) return std::nullopt;
  return surface;
}

std::vector<SumOfTerms> promising_sums(const GuardTerms& all, const Matrix& events, std::span<const double> approach) {
  constexpr std::size_t kBeam = 12, kKept = 2;
  constexpr double kExact = 0.005;  // Of a step. Below that, the simpler sum is the better.
  const Scatter scatter(all.simple, events, approach);
  const auto count = static_cast<double>(events.rows());
  const std::size_t most = std::min(kMostSummands, events.rows() - 1);
  std::vector<std::set<Indices>> by_size(most + 1);
  by_size[0].emplace();
  std::vector<SumOfTerms> found;
  for (std::size_t size = 0; size <= most; ++size) {
    std::multimap<double, SumOfTerms> ranked;
    for (const Indices& terms : by_size[size]) {
      const double steps = size > 0 ? scatter.in_steps(terms) : 1;
      ranked.emplace(count * std::log(std::hypot(steps, kExact)) + all.price(terms), SumOfTerms{terms, steps});
    }
    for (std::size_t rank = 0; const auto& [cost, sum] : ranked) {
      if (size > 1 && rank < kKept) found.push_back(sum);
      if (++rank > kBeam || size == most) continue;
      for (const std::size_t p : all.simple) {
        // A product may bring its factors along, since a shape that is off the origin needs them all at once.
        Indices wider = sum.terms;
        for (const Indices& more : {Indices{p}, all.factors[p]}) {
          wider.insert(wider.end(), more.begin(), more.end());
          std::ranges::sort(wider);
          wider.erase(std::ranges::unique(wider).begin(), wider.end());
          if (wider.size() > size && wider.size() <= most) by_size[wider.size()].insert(wider);
        }
      }
    }
  }
  return found;
}

std::optional<Split> best_split(const GuardTerms& all, const Points& points, const Indices& labels,
                                std::span<const Surface> known, std::span<const double> motion) {
  constexpr std::size_t kMostForPairs = 5;
  const std::size_t commonest = majority(labels);
  Points common, others;
  for (std::size_t i = 0; i < points.size(); ++i) (labels[i] == commonest ? common : others).push_back(points[i]);
  if (others.empty()) return std::nullopt;
  LabelCounts whole(std::ranges::max(labels) + 1);
  for (const std::size_t label : labels) whole.add(label, 1);

  const double number = std::log(static_cast<double>(points.size()));  // The price of one.
  std::optional<Split> best;
  const auto consider = [&](const Surface& surface, bool fixed, double price) {
    Split split = split_along(surface, fixed, points, labels, motion.empty() ? 0 : 2 * surface.blur(motion));
    if (!(split.gain > 0) || (best && split.gain - price <= best->gain)) return;
    best = {std::move(split.surface), price, split.gain - price};
  };
  for (const Surface& surface : known) consider(surface, true, 1 + std::log(static_cast<double>(known.size())));
  for (const std::size_t p : all.simple) consider({.terms = {p}, .weights = {1}}, false, all.price({p}) + number);
  std::vector<Indices> planes;
  for (std::size_t a = 0; a < all.linear.size() && all.linear.size() <= kMostForPairs; ++a) {
    for (std::size_t b = a + 1; b < all.linear.size(); ++b) planes.push_back({all.linear[a], all.linear[b]});
  }
  if (all.linear.size() > 2 && all.linear.size() <= kMostSummands) planes.push_back(all.linear);
  for (const Indices& terms : planes) {
    const double price = all.price(terms) + number * static_cast<double>(terms.size());
    if (best && whole.entropy() - price <= best->gain) continue;
    if (const auto plane = classify(all, terms, others, common)) consider(*plane, false, price);
  }
  return best;
}

std::size_t majority(const Indices& labels) {
  Indices counts;
  for (const std::size_t label : labels) {
    counts.resize(std::max(counts.size(), label + 1));
    ++counts[label];
  }
  return static_cast<std::size_t>(std::ranges::max_element(counts) - counts.begin());
}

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

}  // namespace amore
