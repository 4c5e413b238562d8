#include "models/train/train.hpp"

#include <algorithm>
#include <string>
#include <utility>

#include "core/sample.hpp"
#include "models/train/amore.hpp"
#include "models/train/rounds.hpp"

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

/// The paper's Euler steps and Gaussian noise. The rule's error joins the process noise.
Model as_in_paper(Model model, std::span<const int> modes, const Dataset& data) {
  model.integrator.scheme = Integrator::Scheme::euler;
  model.degrees_of_freedom = 0;
  if (model.filtered()) return model;
  const TrainUnits units(model, data);
  const std::vector<StepMoments> moments = step_moments(model, modes, data, units);
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    for (std::size_t m = 0; moments[k].steps > 0 && m < model.states; ++m) {
      const double residual = moments[k].mean_square(units, m, model.modes[k].coefficients.row(m), 1);
      model.modes[k].process_variance[m] = std::max(residual - 2 * model.measurement_variance[m], 0.0) / units.time;
    }
  }
  return model;
}

/// The modes that the job counts, names in a rule, or gives for some row.
std::size_t needed_modes(const FitSettings& settings, const Dataset& data) {
  std::size_t needed = settings.modes.value_or(0);
  for (const TermRule& rule : settings.rules) needed = std::max(needed, rule.mode ? *rule.mode + 1 : 0);
  const int known = data.known_modes.empty() ? 0 : std::ranges::max(data.known_modes) + 1;
  return std::max<std::size_t>(needed, std::ranges::max(data.comm->each(known)));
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

  const PooledRuns sample = pool_runs(data, drawn, settings.seed, start.modes);
  const Model model = plan.euler_gaussian ? as_in_paper(start.model, sample.modes, sample.data) : start.model;
  std::size_t planned = 0;
  const TrainRound run = [&](const TrainStart& from, const TrainPlan& round) {
    Amore trained(*device, from, sample.data, round, settings.seed);
    LoopSettings loop = trained.loop_settings();
    if (planned > 0) loop.name += std::to_string(planned);
    loop.steps_before = std::exchange(planned, planned + round.steps);
    loop.steps_after = plan.steps - planned;
    const TrainOutcome outcome =
        optimise(trained.parameters(), trained.objective(*data.comm), loop, checkpoint, monitor);
    return Trained{trained.model(), outcome};
  };
  const TrainStart from{model, sample.modes, start.frozen};
  return sample.modes.empty() ? train_in_rounds(from, sample.data, plan, needed_modes(settings, data), run)
                              : run(from, plan);
}

}  // namespace amore
