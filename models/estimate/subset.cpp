#include "models/estimate/subset.hpp"

#include <algorithm>
#include <cstdint>
#include <limits>
#include <unordered_set>

#include "core/random.hpp"

namespace amore {
namespace {

constexpr double kNegligibleCost = 24;  // Above the best; such a subset has a 1e-5 share of the probability.
constexpr std::size_t kFruitlessLevels = 4;

class SubsetSearch {
 public:
  SubsetSearch(const LeastSquares& problem, std::span<const double> penalties, Misfit misfit)
      : penalties_(penalties), misfit_(misfit), root_{.rest = problem} {
    Random random(0);
    for (std::size_t j = 0; j < problem.size(); ++j) keys_.push_back(random.bits());
    record(root_, kNone, misfit_(problem.residual()));
  }

  void grow() {
    const std::size_t size = root_.rest.size();
    const std::size_t width = std::clamp<std::size_t>(8192 / (size * size + 1), 1, 24);
    std::vector<Node> beam{root_};
    for (std::size_t fruitless = 0; !beam.empty() && fruitless < kFruitlessLevels;) {
      const double before = best_.cost;
      std::vector<Child> children;
      for (const Node& node : beam) expand(node, children);
      std::ranges::stable_sort(children, {}, &Child::cost);
      std::vector<Node> next;
      std::unordered_set<std::uint64_t> taken;
      for (const Child& child : children) {
        if (next.size() == width) break;
        // Even an exact fit could not pay for another term.
        if (child.parent->penalty + 2 * penalties_[child.column] > best_.cost + kNegligibleCost / 4) continue;
        if (!taken.insert(child.parent->key ^ keys_[child.column]).second) continue;
        next.push_back(*child.parent);
        add(next.back(), child.column);
      }
      beam = std::move(next);
      fruitless = best_.cost < before ? 0 : fruitless + 1;
    }
  }

  /// Weighs the subsets that backward elimination passes through.
  void shrink() {
    Node node = root_;
    for (const std::size_t j : root_.rest.by_need()) {
      if (node.penalty > best_.cost) return;
      if (!node.rest.independent(j)) continue;
      add(node, j);
      record(node, kNone, node.penalty + misfit_(node.rest.residual()));
    }
  }

  /// Descends from `columns` by single additions, removals and swaps.
  void polish(std::vector<std::size_t> columns) {
    for (double cost = std::numeric_limits<double>::infinity();;) {
      Visit found{.cost = cost};
      for (std::size_t out = 0; out <= columns.size(); ++out) {
        Node node = root_;
        for (std::size_t i = 0; i < columns.size(); ++i) {
          if (i != out && node.rest.independent(columns[i])) add(node, columns[i]);
        }
        std::vector<Child> options{{&node, kNone, node.penalty + misfit_(node.rest.residual())}};
        record(node, kNone, options[0].cost);
        expand(node, options);
        const Child& option = *std::ranges::min_element(options, {}, &Child::cost);
        if (option.cost < found.cost - 1e-6) found = visit(node, option.column, option.cost);
      }
      if (!(found.cost < cost)) return;
      const bool moved = !std::ranges::is_permutation(found.columns, columns);
      cost = found.cost;
      columns = std::move(found.columns);
      if (!moved) return;
    }
  }

  const std::vector<std::size_t>& best() const { return best_.columns; }

  Subset result() const {
    Subset subset{.columns = best_.columns, .inclusion = std::vector(root_.rest.size(), 0.0)};
    std::ranges::sort(subset.columns);
    double total = 0;
    for (const Visit& seen : visits_) {
      const double weight = std::exp((best_.cost - seen.cost) / 2);
      total += weight;
      for (const std::size_t j : seen.columns) subset.inclusion[j] += weight;
    }
    for (double& share : subset.inclusion) share = total > 0 ? std::min(share / total, 1.0) : 0;
    return subset;
  }

 private:
  static constexpr std::size_t kNone = std::numeric_limits<std::size_t>::max();

  struct Node {
    LeastSquares rest;  // With `columns` eliminated.
    std::vector<std::size_t> columns;
    double penalty = 0;
    std::uint64_t key = 0;  // Tells subsets apart, whatever their order.
  };
  struct Child {
    const Node* parent;
    std::size_t column;
    double cost;
  };
  struct Visit {
    std::vector<std::size_t> columns;
    double cost = std::numeric_limits<double>::infinity();
  };

  void add(Node& node, std::size_t column) const {
    node.rest.eliminate(column);
    node.columns.push_back(column);
    node.penalty += penalties_[column];
    node.key ^= keys_[column];
  }

  void expand(const Node& node, std::vector<Child>& children) {
    const double residual = node.rest.residual();
    for (std::size_t j = 0; j < node.rest.size(); ++j) {
      if (!node.rest.independent(j)) continue;
      const double cost = node.penalty + penalties_[j] + misfit_(std::max(residual - node.rest.gain(j), 0.0));
      if (!std::isfinite(cost)) continue;
      children.push_back({&node, j, cost});
      record(node, j, cost);
    }
  }

  static Visit visit(const Node& node, std::size_t column, double cost) {
    Visit made{node.columns, cost};
    if (column != kNone) made.columns.push_back(column);
    return made;
  }

  void record(const Node& node, std::size_t column, double cost) {
    if (!(cost < best_.cost + kNegligibleCost)) return;
    if (!recorded_.insert(node.key ^ (column == kNone ? 0 : keys_[column])).second) return;
    visits_.push_back(visit(node, column, cost));
    if (cost < best_.cost) best_ = visits_.back();
  }

  std::span<const double> penalties_;
  Misfit misfit_;
  Node root_;
  std::vector<std::uint64_t> keys_;
  std::unordered_set<std::uint64_t> recorded_;
  std::vector<Visit> visits_;
  Visit best_;
};

}  // namespace

Subset best_subset(const LeastSquares& problem, std::span<const double> penalties, Misfit misfit,
                   std::span<const std::size_t> incumbent) {
  SubsetSearch search(problem, penalties, misfit);
  search.polish({incumbent.begin(), incumbent.end()});
  const std::vector<std::size_t> polished = search.best();
  search.shrink();
  search.grow();
  if (search.best() != polished) search.polish(search.best());
  return search.result();
}

std::vector<std::size_t> promising_columns(LeastSquares problem, std::vector<std::size_t> chosen,
                                           std::span<const std::size_t> candidates, std::size_t quota) {
  for (const std::size_t j : chosen) problem.eliminate(j);
  const auto gain = [&](std::size_t j) { return problem.independent(j) ? problem.gain(j) : -1; };
  const std::size_t simplest = std::min((std::max(quota, chosen.size()) - chosen.size()) / 2, candidates.size());
  for (std::size_t place = 0; chosen.size() < quota && !candidates.empty(); ++place) {
    const bool simple = place < simplest;
    const std::size_t next = simple ? candidates[place] : std::ranges::max(candidates, {}, gain);
    if (!problem.independent(next) && !simple) break;
    if (!problem.independent(next)) continue;
    chosen.push_back(next);
    problem.eliminate(next);
  }
  return chosen;
}

}  // namespace amore
