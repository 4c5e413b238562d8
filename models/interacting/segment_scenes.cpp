#include <algorithm>
#include <tuple>

#include "core/parallel.hpp"
#include "models/interacting/edges.hpp"
#include "models/interacting/interacting.hpp"

namespace amore {
namespace {

using namespace interacting;

/// The edges of one scene, in order of time, and what they do to each row's chain. Rows are the scene's own.
struct SceneEdges {
  std::vector<Edge> edges;
  OutsideEvents events;
};

SceneEdges infer_edges(const Interactions& interactions, const Scene& scene) {
  const std::size_t modes = scene.emission.cols();
  SceneEdges result{.events = {std::vector<float>(scene.data.rows()), Array2<float>(scene.data.rows(), modes * modes)}};
  EdgeNetworks networks(interactions);
  Influence influence;
  std::vector<Past> pasts;
  std::vector<std::size_t> rows;
  for (std::size_t frame = 0; frame < scene.rows.rows(); ++frame) {
    pasts.clear();
    rows.clear();
    for (std::size_t n = 0; n < scene.rows.cols(); ++n) {
      if (!scene.moves(frame, n)) continue;
      pasts.push_back(past_of(scene, frame, n));
      rows.push_back(scene.rows(frame, n));
    }
    Matrix steps(rows.size(), step_width(scene.data.states.size(), modes));
    for (std::size_t n = 0; n < rows.size(); ++n) step_features(scene, rows[n], steps.row(n));
    networks.meet(pasts);
    const Matrix edges = networks.posterior(steps);
    for (std::size_t n = 0; n < rows.size(); ++n) {
      networks.influence(n, edges.row(n), influence);
      result.events.interrupt[rows[n]] = static_cast<float>(influence.interrupt);
      std::ranges::copy(influence.log_transition, result.events.log_transition.row(rows[n]).begin());
      for (std::size_t m = 0; m < rows.size(); ++m) {
        if (m != n) result.edges.push_back({rows[n], rows[m], static_cast<float>(edges(n, m))});
      }
    }
  }
  return result;
}

}  // namespace

SceneSegmentation segment_scenes(const Model& model, const Dataset& data, ops::Device* device) {
  const Interactions& interactions = model.interactions.value();
  const std::vector<Series> order = canonical_order(data);
  const auto scenes = by_scene(order);
  Segmentation all{.modes = std::vector(data.rows(), 0), .posterior = Array2<float>(data.rows(), model.modes.size())};
  std::vector<std::vector<Edge>> edges(scenes.size());
  std::vector<double> log_likelihoods(scenes.size());

  parallel_for(scenes.size(), [&](std::size_t s) {
    const Scene scene(model, data, scenes[s]);
    SceneEdges found = infer_edges(interactions, scene);
    const Segmentation own =
        smooth(interactions.left_alone, scene.emission, scene.data.series, {}, found.events, device);

    const std::vector<std::size_t> source = rows_of(scenes[s]);
    for (std::size_t row = 0; row < source.size(); ++row) {
      all.modes[source[row]] = own.modes[row];
      std::ranges::copy(own.posterior.row(row), all.posterior.row(source[row]).begin());
    }
    log_likelihoods[s] = own.log_likelihood;
    for (Edge& edge : found.edges) edge = {source[edge.row], source[edge.sender_row], edge.probability};
    std::ranges::sort(found.edges, {},
                      [&](const Edge& e) { return std::tuple(data.time[e.row], e.row, e.sender_row); });
    edges[s].assign(found.edges.begin(), found.edges.end());
  });

  std::size_t count = 0;
  for (const auto& part : edges) count += part.size();
  SceneSegmentation result{.segmentation = std::move(all)};
  result.edges.reserve(count);
  for (std::size_t s = 0; s < scenes.size(); ++s) {
    result.segmentation.log_likelihood += log_likelihoods[s];
    const std::vector<Edge> part = std::move(edges[s]);
    result.edges.insert(result.edges.end(), part.begin(), part.end());
  }
  return result;
}

Matrix interaction_graph(const Dataset& data, std::span<const Edge> edges) {
  std::vector<std::uint8_t> place(data.rows());
  std::size_t objects = 0;
  for (const auto scene : by_scene(data.series)) {
    objects = std::max(objects, scene.size());
    for (std::size_t n = 0; n < scene.size(); ++n) std::fill_n(place.data() + scene[n].begin, scene[n].length, n);
  }
  Matrix graph(objects, objects);
  for (const Edge& edge : edges) graph(place[edge.sender_row], place[edge.row]) += edge.probability;
  return graph;
}

}  // namespace amore
