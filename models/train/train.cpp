#include "models/train/train.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <optional>
#include <string>
#include <utility>

#include "core/sample.hpp"
#include "models/inference/noise_level.hpp"
#include "models/inference/segment.hpp"
#include "models/train/amore.hpp"
#include "models/train/device.hpp"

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

constexpr std::size_t kShortestRound = 25, kLongestRound = 300, kMostStarts = 8;
/// Each start takes so many rounds before the best is chosen, which then takes as many again.
constexpr std::size_t kRounds = 3;
/// The least noise of a step, as a share of a typical change, while modes are sought. With less, a mode gains more by
/// fitting the integrator's error or a quiet stretch than by finding a regime.
constexpr double kNoiseFloor = 0.03;
constexpr double kLastNoiseFloor = 0.01;

/// A model with each row's mode under it.
struct Candidate {
  Trained trained;
  std::vector<int> modes;
};

/// Sets the measurement noise to the floor. With `filter`, rows that show more than that are not taken for the state.
void set_noise(Model& model, const Dataset& data, const TrainUnits& units, double floor, bool filter) {
  for (std::size_t m = 0; m < model.states; ++m) {
    const double seen = filter && m < model.recorded() ? white_noise(data, data.series, m) : 0;
    model.noisy = model.noisy || seen > kNoiseFloor * units.change[m];
    model.measurement_variance[m] = std::max(seen * seen, std::pow(floor * units.change[m], 2) / 2);
  }
}

/// Gives a mode the noise of a whole typical change.
void widen(Mode& mode, const TrainUnits& units) {
  for (std::size_t m = 0; m < units.change.size(); ++m)
    mode.process_variance[m] = std::pow(units.change[m], 2) / units.time;
}

/// Whether mode `j` predicts the steps of mode `k` as `k` does, to within the floor and a third of the noise.
bool agree(const Model& model, std::size_t k, std::size_t j, const StepMoments& steps, const TrainUnits& units) {
  std::vector<double> difference(model.library.size());
  for (std::size_t m = 0; m < model.states; ++m) {
    std::ranges::transform(model.modes[k].coefficients.row(m), model.modes[j].coefficients.row(m), difference.begin(),
                           std::minus());
    const double noise = std::max(model.modes[k].process_variance[m], model.modes[j].process_variance[m]) * units.time;
    if (steps.mean_square(units, m, difference, 0) > std::pow(kNoiseFloor * units.change[m], 2) + noise / 9)
      return false;
  }
  return true;
}

/// Hands the rows of a mode that repeats another to that one. Widened, it is free to take what no mode explains.
void merge_duplicates(Candidate& candidate, const Dataset& data, const TrainUnits& units, std::size_t needed) {
  Model& model = candidate.trained.model;
  std::vector<StepMoments> moments = step_moments(model, candidate.modes, data, units);
  std::vector<std::size_t> order(model.modes.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t k) { return moments[k].steps; });
  for (const std::size_t k : order) {
    const auto twin = std::ranges::find_if(
        order, [&](std::size_t j) { return j != k && moments[j].steps > 0 && agree(model, k, j, moments[k], units); });
    if (k < needed || twin == order.end()) continue;
    std::ranges::replace(candidate.modes, static_cast<int>(k), static_cast<int>(*twin));
    moments[*twin].steps += std::exchange(moments[k].steps, 0);
    widen(model.modes[k], units);
  }
}

/// All modes but those that hold only odd steps, such as kicks and switches: few of the rows, and a few at a time.
std::vector<std::size_t> regimes(const Candidate& candidate, std::size_t needed) {
  constexpr std::size_t kShortVisit = 3, kOneRowIn = 5;
  const std::vector<int>& modes = candidate.modes;
  std::vector<std::size_t> kept, rows(candidate.trained.model.modes.size()), visits = rows;
  for (std::size_t row = 0; row < modes.size(); ++row) {
    rows[modes[row]] += 1;
    visits[modes[row]] += row == 0 || modes[row] != modes[row - 1] ? 1 : 0;
  }
  const std::size_t most = std::ranges::max(rows);
  for (std::size_t k = 0; k < rows.size(); ++k) {
    if (k < needed || rows[k] > kShortVisit * visits[k] || kOneRowIn * rows[k] > most) kept.push_back(k);
  }
  return kept;
}

/// One run of Adam from a start, under a plan.
using TrainRound = std::function<Trained(const TrainStart&, const TrainPlan&)>;

/// Trains from random coefficients, in rounds that share the plan's steps. Each round takes its basis and its units
/// from the modes and the noise that the last one left. Modes that the data does not need are left out of the result,
/// except for the first `needed`.
Trained train_in_rounds(const TrainStart& start, const Dataset& data, const TrainPlan& plan, std::size_t needed,
                        const TrainRound& run) {
  const TrainUnits units(start.model, data);
  Model blank = start.model;
  set_noise(blank, data, units, kNoiseFloor, !plan.euler_gaussian);
  for (Mode& mode : blank.modes) widen(mode, units);

  // While the equations move, switches are memoryless: that is cheap, and commits to nothing.
  TrainPlan round = plan;
  round.steps = std::min(kLongestRound, plan.steps / 8);
  if (round.steps < kShortestRound) return run({blank, {}, start.frozen}, plan);
  round.check_every = round.steps / 4;
  round.stop_early = false;
  round.hidden = 0;
  round.max_duration = round.min_duration = 1;
  round.first_temperature = 1;
  const auto segmented = [&](Trained trained) {
    std::vector<int> modes =
        smooth(trained.model.switching, log_emissions(trained.model, data), data.series, data.values).modes;
    return Candidate{std::move(trained), std::move(modes)};
  };
  const auto advance = [&](Candidate& candidate) {
    if (!round.tied_noise) merge_duplicates(candidate, data, units, needed);
    candidate = segmented(run({candidate.trained.model, candidate.modes, start.frozen}, round));
  };

  // With a noise of its own from the first, a mode would take the calm steps or the wild ones, whatever their
  // equations.
  const std::size_t starts =
      blank.modes.size() == 1 ? 1 : std::min(kMostStarts, 3 * plan.steps / 4 / (kRounds * round.steps) - 1);
  std::optional<Candidate> best;
  round.sparsity = 0;
  for (round.draw = 0; round.draw < starts; ++round.draw) {
    Candidate candidate{{blank}};
    for (std::size_t r = 1; r <= kRounds; ++r) {
      round.tied_noise = r < kRounds;
      advance(candidate);
    }
    if (!best || candidate.trained.outcome.loss < best->trained.outcome.loss) best = std::move(candidate);
  }
  for (std::size_t r = 1; r <= kRounds; ++r) {
    if (r > 1) round.sparsity = plan.sparsity;
    if (r == kRounds) set_noise(best->trained.model, data, units, kLastNoiseFloor, !plan.euler_gaussian);
    advance(*best);
  }

  // The odd steps of a mode that goes would bend the other modes' equations, so the last round trains the law alone.
  merge_duplicates(*best, data, units, needed);
  keep_modes(best->trained.model, regimes(*best, needed));
  const Candidate found = segmented(std::move(best->trained));
  TrainPlan last = plan;
  last.steps -= (starts + 1) * kRounds * round.steps;
  last.coefficient_rate = 0;
  Trained trained = run({found.trained.model, found.modes, {}}, last);
  if (found.trained.outcome.ending == TrainOutcome::Ending::diverged)
    trained.outcome.ending = found.trained.outcome.ending;
  return trained;
}

}  // namespace

Trained train(const TrainStart& start, const Dataset& data, const FitSettings& settings, Checkpoint& checkpoint,
              Monitor& monitor) {
  const TrainPlan plan = make_plan(settings.train);
  // With one mode there is no switching to learn, and the search's least squares is already where Adam would end.
  const bool solved = start.model.modes.size() == 1 && data.comm->any(!start.modes.empty()) &&
                      settings.train.recipe == Recipe::automatic && !settings.train.steps;
  std::vector<Series> drawn;
  if (!solved) drawn = draw_runs(data, pieces_with_steps(data), plan.most_rows, settings.seed);
  const bool idle = !data.comm->any(!drawn.empty());
  const DeviceLoad load{plan.batch, plan.window.value_or(128), start.model.modes.size(),
                        plan.max_duration.value_or(32)};
  const ChosenDevice chosen = choose_device(settings.train, idle ? DeviceLoad{} : load, *data.comm);
  const auto& device = chosen.device;
  if (!chosen.warning.empty()) monitor.note(chosen.warning);
  if (idle) return {start.model, {.device = device->name()}};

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
