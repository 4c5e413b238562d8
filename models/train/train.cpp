#include "models/train/train.hpp"

#include "core/sample.hpp"
#include "models/inference/segment.hpp"
#include "models/train/amore.hpp"

namespace amore {
namespace {

/// Long enough to hold many visits, and short enough for a sample to come from all over a long series.
constexpr std::size_t kLongestPiece = 2048;

/// The pieces of the series that hold a step.
std::vector<Series> pieces_with_steps(const Dataset& data) {
  std::vector<Series> pieces = cut_runs(data.series, kLongestPiece);
  std::erase_if(pieces, [&](const Series& piece) {
    for (std::size_t row = piece.begin + 1; row < piece.end(); ++row) {
      if (data.has_step(row)) return false;
    }
    return true;
  });
  return pieces;
}

}  // namespace

Trained train(const TrainStart& start, const Dataset& data, const FitSettings& settings, Checkpoint& checkpoint,
              Monitor& monitor) {
  const TrainPlan plan = make_plan(settings.train);
  const auto device = open_device(settings.train);
  // With one mode there is no switching to learn, and the search's least squares is already where Adam would end.
  const bool solved = start.model.modes.size() == 1 && data.comm->any(!start.modes.empty()) &&
                      settings.train.recipe == Recipe::automatic && !settings.train.steps;
  std::vector<Series> drawn;
  if (!solved) drawn = draw_runs(data, pieces_with_steps(data), plan.most_rows, settings.seed);
  if (!data.comm->any(!drawn.empty())) return {start.model, {.device = device->name()}};

  PooledRuns sample = pool_runs(data, drawn, settings.seed, start.modes);
  // The step likelihood takes its rows as exact, and noise in them would bias it.
  if (start.model.noisy && start.model.modes.size() > 1) {
    Matrix points;
    log_emissions(start.model, sample.data, nullptr, &points);
    sample.data.values = std::move(points);
  }

  Amore trained(*device, {start.model, sample.modes, start.frozen}, sample.data, plan, settings.seed);
  LoopSettings loop = trained.loop_settings();
  loop.checkpoint_seconds = settings.train.checkpoint_seconds;
  const TrainOutcome outcome = optimise(trained.parameters(), trained.objective(*data.comm), loop, checkpoint, monitor);
  return {trained.model(), outcome};
}

}  // namespace amore
