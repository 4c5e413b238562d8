#include "models/interacting/interacting.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "core/error.hpp"
#include "core/metrics.hpp"
#include "models/automaton/explain.hpp"
#include "models/fit.hpp"
#include "models/interacting/scene.hpp"
#include "models/model/model_file.hpp"
#include "tests/autodiff/gradient_check.hpp"
#include "tests/catch.hpp"
#include "tests/models/interacting/small_elbo.hpp"

namespace amore {
namespace {

constexpr ForecastSettings::Kind kKinds[] = {ForecastSettings::Kind::one_step, ForecastSettings::Kind::multi_step};

/// The small scenes' model, with interactions that are arbitrary but strong.
Model small_model(const testing::SmallScenes& small) {
  const auto device = ops::open_device(AMORE_BACKEND_CPU);
  Model model = small.model;
  model.interactions = small.elbo(*device)->interactions();
  return model;
}

/// The chance that a true collision has a higher probability than a pair that did not collide.
double edge_auc(std::vector<Edge> edges, const Generated& truth) {
  std::set<std::pair<std::size_t, std::size_t>> collided;
  for (const Collision& collision : truth.collisions) collided.emplace(collision.row, collision.partner);
  std::ranges::sort(edges, {}, &Edge::probability);
  double others = 0;
  double wins = 0;
  for (const Edge& edge : edges) {
    if (collided.contains({edge.row, edge.sender_row / truth.data.series[0].length})) {
      wins += others;
    } else {
      others += 1;
    }
  }
  return wins / others / static_cast<double>(collided.size());
}

double free_run_error(const Model& model, const Dataset& data, std::size_t context) {
  const ForecastSettings settings{.kind = kKinds[1], .context = context, .samples = 21};
  const Matrix point =
      (model.interactions ? forecast_scenes(model, data, settings) : forecast(model, data, settings)).point;
  double error = 0;
  for (std::size_t i = 0; i < point.flat().size(); ++i) {
    if (i / 2 % data.series[0].length >= context) error += std::abs(point.flat()[i] - data.values.flat()[i]);
  }
  return error;
}

TEST_CASE("the ELBO's gradient matches finite differences") {
  const auto device = ops::open_device(AMORE_BACKEND_CPU, 1);
  const auto elbo = testing::SmallScenes().elbo(*device);
  testing::check_gradient(elbo->parameters(), elbo->objective().batch_loss, {.step = 1e-3F, .tolerance = 2e-3});
}

TEST_CASE("the held-out loss judges the prior, and not the encoder, which no forecast uses") {
  const auto device = ops::open_device(AMORE_BACKEND_CPU, 1);
  const auto elbo = testing::SmallScenes().elbo(*device);
  const auto losses_after_moving = [&](float weight) {
    std::vector<float> values = elbo->parameters().values().download();
    const auto found = std::ranges::find(values, weight);
    REQUIRE(found != values.end());
    *found += 1;
    elbo->parameters().values().upload(values);
    autodiff::Tape tape(*device);
    const Objective objective = elbo->objective();
    return std::pair(objective.batch_loss(tape).download()[0], objective.check_loss(tape).download()[0]);
  };
  const auto last_bias = [](const Network& network) { return static_cast<float>(network.layers.back().bias[0]); };
  const Interactions start = elbo->interactions();
  const auto first = losses_after_moving(last_bias(start.handover));
  const auto second = losses_after_moving(last_bias(start.encoder.evidence));
  CHECK(second.first != first.first);
  CHECK(second.second == first.second);
  CHECK(losses_after_moving(last_bias(start.prior)).second != second.second);
}

TEST_CASE("a few steps on the tuned back end match the reference") {
  const testing::SmallScenes small;
  const std::vector<float> expected = small.losses(*ops::open_device(AMORE_BACKEND_REFERENCE), 4);
  const std::vector<float> found = small.losses(*ops::open_device(AMORE_BACKEND_CPU), 4);
  for (std::size_t step = 0; step < found.size(); ++step) CHECK(found[step] == Approx(expected[step]).epsilon(1e-3));
  CHECK(found.back() < found.front());
}

TEST_CASE("objects are paired only in the steps that they take together") {
  const testing::SmallScenes small;
  const std::vector<Edge> edges = segment_scenes(small_model(small), small.data).edges;
  // In the first scene one object takes three of the five steps; the second scene has two objects.
  CHECK(edges.size() == (3 * 6 + 2 * 2) + 5 * 2);
  for (const Edge& edge : edges) CHECK(small.data.time[edge.row] == small.data.time[edge.sender_row]);
  const Matrix graph = interaction_graph(small.data, edges);
  REQUIRE(graph.rows() == 3);
  CHECK(graph(0, 2) > 0);
  CHECK(graph(2, 2) == 0);

  Dataset apart = small.data;
  for (std::size_t s = 0; s < apart.series.size(); ++s) apart.series[s].scene = s;
  CHECK_THROWS_WITH(require_shared_steps(apart), Mentions("data.object"));
  CHECK(segment_scenes(small_model(small), apart).edges.empty());
}

TEST_CASE("renumbering the objects renumbers the results, and changes no bit of them") {
  const Dataset data = generate({.system = "particles", .series = 4, .rows = 40}).data;
  std::vector<Series> turned = data.series;
  for (auto scene = turned.begin(); scene != turned.end(); scene += 3) std::rotate(scene, scene + 1, scene + 3);
  const Dataset renumbered = subset(data, turned);
  const std::vector<std::size_t> source = interacting::rows_of(turned);

  Monitor monitor;
  const FitSettings settings{.interacting = true, .max_modes = 3, .library = {.degree = 1}, .train = {.steps = 10}};
  const Fit first = fit(data, settings, monitor);
  const Fit second = fit(renumbered, settings, monitor);
  CHECK(model_text(first.model) == model_text(second.model));
  std::map<std::pair<std::size_t, std::size_t>, float> edges[2];
  for (const Edge& edge : first.edges) edges[0][{edge.row, edge.sender_row}] = edge.probability;
  for (const Edge& edge : second.edges) edges[1][{source[edge.row], source[edge.sender_row]}] = edge.probability;
  CHECK(edges[0].size() == 4 * 39 * 6);
  CHECK((edges[0] == edges[1]));

  for (const auto kind : kKinds) {
    const Forecast before = forecast_scenes(first.model, data, {.kind = kind, .context = 30, .samples = 9});
    const Forecast after = forecast_scenes(first.model, renumbered, {.kind = kind, .context = 30, .samples = 9});
    std::size_t changed = 0;
    for (std::size_t row = 0; row < data.rows(); ++row) {
      changed += second.segmentation.posterior(row, 0) != first.segmentation.posterior(source[row], 0);
      changed += row % 40 >= 30 && after.point(row, 0) != before.point(source[row], 0);
    }
    CHECK(changed == 0);
  }
}

TEST_CASE("a forecast reads no later row of any object, and survives empty cells") {
  const Model model = small_model({});
  Dataset data = generate({.system = "particles", .series = 1, .rows = 12}).data;
  data.values(3, 1) = data.values(12, 0) = std::nan("");
  Dataset altered = data;
  for (std::size_t row = 0; row < data.rows(); ++row) altered.values(row, 0) += row % 12 >= 8 ? 5 : 0;
  for (const auto kind : kKinds) {
    const Forecast before = forecast_scenes(model, data, {.kind = kind, .context = 8, .samples = 9});
    const Forecast after = forecast_scenes(model, altered, {.kind = kind, .context = 8, .samples = 9});
    for (const Series& series : data.series) {
      CHECK(before.point(series.begin + 8, 0) == after.point(series.begin + 8, 0));
      CHECK((before.point(series.end() - 1, 0) == after.point(series.end() - 1, 0)) == (kind == kKinds[1]));
    }
  }
  CHECK(std::isfinite(segment_scenes(model, data).segmentation.log_likelihood));
}

TEST_CASE("interactions reload exactly, and damaged ones are refused") {
  Model model = small_model({});
  const std::string text = model_text(model);
  CHECK(model_text(parse_model(text, "model.json")) == text);
  model.interactions->handover = model.interactions->prior;
  CHECK_THROWS_WITH(parse_model(model_text(model), "model.json"), Mentions("interactions.handover"));
}

TEST_CASE("collisions are found without edge labels, and improve a free run", "[long]") {
  const Generated particles = generate({.system = "particles", .series = 100});
  Monitor monitor;
  Checkpoint checkpoint;
  Model alone = particles.truth;
  alone.measurement_variance = {1e-6, 1e-6};
  for (Mode& mode : alone.modes) mode.substeps = 4;
  alone.switching = train({alone, particles.labels}, particles.data, {}, checkpoint, monitor).model.switching;
  alone = explain(alone, particles.data, segment(alone, particles.data));
  const Model together =
      train_interactions(alone, particles.data, {.train = {.steps = 500}}, checkpoint, monitor).model;

  // More objects than in training, since the networks see only pairs.
  const Generated unseen = generate({.system = "particles", .series = 30, .rows = 40, .objects = 4, .seed = 1});
  const SceneSegmentation found = segment_scenes(together, unseen.data);
  CHECK(edge_auc(found.edges, unseen) > 0.95);
  CHECK(score_segmentation(unseen.labels, found.segmentation.modes).accuracy > 0.99);
  CHECK(free_run_error(together, unseen.data, 20) < 0.8 * free_run_error(alone, unseen.data, 20));
}

}  // namespace
}  // namespace amore
