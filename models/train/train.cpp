#include "models/train/train.hpp"

#include "models/train/amore.hpp"

namespace amore {
namespace {

bool holds_a_step(const Dataset& data) {
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      if (data.has_step(row)) return true;
    }
  }
  return false;
}

}  // namespace

Trained train(const TrainStart& start, const Dataset& data, const FitSettings& settings, Checkpoint& checkpoint,
              Monitor& monitor) {
  const TrainPlan plan = make_plan(settings.train);
  const auto device = open_device(settings.train);
  // With one mode there is no switching to learn, and the search's least squares is already where Adam would end.
  const bool solved = start.model.modes.size() == 1 && !start.modes.empty() &&
                      settings.train.recipe == Recipe::automatic && !settings.train.steps;
  if (solved || !holds_a_step(data)) return {start.model, {.device = device->name()}};

  Amore trained(*device, start, data, plan, settings.seed);
  LoopSettings loop = trained.loop_settings();
  loop.checkpoint_seconds = settings.train.checkpoint_seconds;
  const TrainOutcome outcome = optimise(trained.parameters(), trained.objective(), loop, checkpoint, monitor);
  return {trained.model(), outcome};
}

}  // namespace amore
