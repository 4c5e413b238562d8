#include <algorithm>
#include <utility>

#include "core/sample.hpp"
#include "models/interacting/elbo.hpp"
#include "models/interacting/interacting.hpp"
#include "models/interacting/scene.hpp"
#include "models/train/device.hpp"
#include "models/train/plan.hpp"

namespace amore {
namespace {

/// The recipe's plan. Edges are rare and their networks start from nothing, so `auto` takes more and smaller steps
/// than it does for one object.
TrainPlan interaction_plan(TrainSettings settings) {
  settings.random_start = false;
  const bool automatic = settings.recipe == Recipe::automatic;
  if (automatic) {
    settings.steps = settings.steps.value_or(800);
    settings.rate = settings.rate.value_or(0.015);
  }
  TrainPlan plan = make_plan(settings);
  if (automatic) {
    plan.batch = settings.batch.value_or(0);
    plan.check_every = std::clamp<std::size_t>(plan.steps / 10, 1, 20);
  }
  return plan;
}

/// Whole scenes from all ranks, as many as training can use.
Dataset sample_scenes(const Dataset& data, std::uint64_t seed) {
  constexpr std::size_t kMostFrames = std::size_t{1} << 17;
  std::vector<Series> order = canonical_order(data);
  std::vector<Series> first_objects;
  for (const auto objects : interacting::by_scene(order)) first_objects.push_back(objects.front());
  std::vector<Series> drawn = draw_runs(data, first_objects, kMostFrames, seed);
  std::ranges::sort(drawn, {}, &Series::scene);
  std::erase_if(order,
                [&](const Series& one) { return !std::ranges::binary_search(drawn, one.scene, {}, &Series::scene); });
  return pooled(data, order);
}

}  // namespace

Trained train_interactions(Model model, const Dataset& data, const FitSettings& settings, Checkpoint& checkpoint,
                           Monitor& monitor) {
  constexpr double kWeightPrior = 1;   // A standard deviation.
  constexpr double kLeastGain = 2e-4;  // Nats a row.
  require_shared_steps(data);
  if (model.modes.size() == 1) monitor.note("There is one mode, so no object can make another switch.");
  const TrainPlan plan = interaction_plan(settings.train);
  const DeviceLoad load{plan.batch, plan.window.value_or(128), model.modes.size(), model.switching.stay.cols()};
  const auto device = choose_device(settings.train, load, *data.comm).device;
  Random random(settings.seed);
  interacting::SceneWindows windows =
      interacting::cut_scenes(model, sample_scenes(data, settings.seed), {.hold_out = plan.stop_early}, random);

  const auto rows = static_cast<double>(windows.training.emission.rows.rows());
  const auto decay = static_cast<float>(plan.decay.value_or(1 / (kWeightPrior * kWeightPrior * rows)));
  interacting::Elbo elbo(*device, model, std::move(windows),
                         {plan.steps, plan.batch, decay, plan.counts, plan.min_duration}, random);
  LoopSettings loop = loop_settings(plan);
  loop.tolerance = kLeastGain;
  loop.patience = plan.stop_early ? 16 : 4;
  loop.name = "interactions";
  LoopSettings priming = loop;
  priming.rate = {.start = loop.rate.start,
                  .peak = loop.rate.peak,
                  .end = loop.rate.peak,
                  .warm_up = loop.rate.warm_up / 3,
                  .steps = loop.rate.steps / 5};
  priming.stop_early = false;
  priming.name = "priming";
  Monitor unheard;  // Its loss is another one, and would only confuse the log.
  optimise(elbo.parameters(), elbo.priming_objective(), priming, checkpoint, unheard);
  const TrainOutcome outcome = optimise(elbo.parameters(), elbo.objective(), loop, checkpoint, monitor);
  model.interactions = elbo.interactions();
  return {std::move(model), outcome};
}

}  // namespace amore
