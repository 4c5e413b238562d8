#include <algorithm>

#include "models/interacting/edges.hpp"
#include "models/interacting/interacting.hpp"

namespace amore {
namespace {

using namespace interacting;

/// What the prior carries from one step of a scene to the next, as a view of a coupling's memory.
class Recollection {
 public:
  Recollection(std::vector<double>& memory, std::size_t objects, std::size_t variables)
      : objects_(objects), width_(1 + objects + variables) {
    memory.resize(objects * width_);
    memory_ = memory;
  }

  /// The probability of an edge in the last step that the two took together.
  double& edge(std::size_t sender, std::size_t receiver) { return memory_[receiver * width_ + 1 + sender]; }

  /// Where the object started its last step, or `point` if this is its first.
  std::span<const double> earlier(std::size_t object, std::span<const double> point) const {
    return memory_[object * width_] != 0 ? start(object) : point;
  }
  void remember(std::size_t object, std::span<const double> point) {
    memory_[object * width_] = 1;
    std::ranges::copy(point, start(object).begin());
  }

 private:
  std::span<double> start(std::size_t object) const {
    return memory_.subspan(object * width_ + 1 + objects_, width_ - 1 - objects_);
  }

  std::size_t objects_;
  std::size_t width_;
  std::span<double> memory_;
};

/// Edges from the prior: averaged over while filtering, and drawn on a sampled path.
Coupling prior_coupling(const Interactions& interactions, std::size_t variables) {
  return [&interactions, variables](std::span<const Presence> objects, std::span<Influence> influences,
                                    std::vector<double>& memory, Random* random) {
    Recollection recollection(memory, objects.size(), variables);
    std::vector<std::size_t> moving;
    std::vector<Past> pasts;
    for (std::size_t n = 0; n < objects.size(); ++n) {
      influences[n].interrupt = 0;
      if (objects[n].point.empty()) continue;
      moving.push_back(n);
      pasts.push_back({objects[n].point, recollection.earlier(n, objects[n].point), objects[n].modes});
    }
    EdgeNetworks networks(interactions);
    networks.meet(pasts);

    Matrix edges(moving.size(), moving.size());
    for (std::size_t a = 0; a < moving.size(); ++a) {
      for (std::size_t b = 0; b < a; ++b) {
        // One draw serves both directions. Each keeps its own probability, and a collision is not half taken.
        const double draw = random != nullptr ? random->uniform() : 0;
        for (const auto& [sender, receiver] : {std::pair(a, b), std::pair(b, a)}) {
          double& edge = recollection.edge(moving[sender], moving[receiver]);
          const auto [after_none, after_edge] = networks.prior(sender, receiver);
          edge = std::lerp(logistic(after_none), logistic(after_edge), edge);
          if (random != nullptr) edge = draw < edge ? 1 : 0;
          edges(receiver, sender) = edge;
        }
      }
    }
    for (std::size_t n = 0; n < moving.size(); ++n) networks.influence(n, edges.row(n), influences[moving[n]]);
    for (const std::size_t n : moving) recollection.remember(n, objects[n].point);
  };
}

}  // namespace

Forecast forecast_scenes(const Model& model, const Dataset& data, const ForecastSettings& settings) {
  const std::vector<Series> order = canonical_order(data);
  by_scene(order);  // Refuses a scene that is too large.
  Model coupled = model;
  coupled.switching = model.interactions.value().left_alone;
  Forecast result = forecast(coupled, subset(data, order), settings,
                             prior_coupling(model.interactions.value(), model.library.variables().size()));

  const std::vector<std::size_t> source = rows_of(order);
  for (Matrix* table : {&result.point, &result.lower, &result.upper}) {
    const Matrix ordered = *table;
    for (std::size_t row = 0; row < source.size(); ++row) {
      std::ranges::copy(ordered.row(row), table->row(source[row]).begin());
    }
  }
  return result;
}

}  // namespace amore
