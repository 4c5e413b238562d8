#include "models/search/free_run.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "core/statistics.hpp"
#include "models/search/latent.hpp"
#include "models/search/linear_start.hpp"
#include "models/search/output_error.hpp"
#include "models/search/search.hpp"

namespace amore {
namespace {

/// Whether most steps are in modes whose residuals are visible, and more than white measurement noise.
bool is_approximate(const Hypothesis& hypothesis, const DataScales& scales) {
  double excess = 0;
  for (const ModeFit& fit : hypothesis.fits) {
    bool misses = false;
    for (std::size_t m = 0; m < fit.noise.process.size(); ++m) {
      const bool patterned = fit.normal.inflation(m) > 2 && scales.visible(m, fit.noise.deviation(m, scales.time_step));
      misses = misses || patterned || fit.wanders(m, scales);
    }
    excess += misses ? fit.normal.steps : -fit.normal.steps;
  }
  return excess > 0;
}

/// The model's first mode on all the rows, fitted by its one-step residuals. If its equations are `fixed`, that gives
/// just the noise that a filter needs.
Candidate by_steps(Model model, const Dataset& recording, const Frame& like, bool fixed) {
  keep_modes(model, std::vector<std::size_t>{0});
  model.automaton = {};
  model.switching = memoryless_switching(1, 0.95);
  Candidate candidate = Candidate::on(recording, model, like.settings, like.device);
  const Mode& mode = model.modes.front();
  Prior prior = candidate.prior;
  if (fixed) {
    prior.by_mode.clear();
    std::ranges::transform(mode.coefficients.flat(), prior.others.flat().begin(), [](double value) {
      return Constraint{TermRule::Kind::fix, value};
    });
  }
  const Problem problem{*candidate.frame->data, candidate.frame->scales, prior, true, like.device};
  refit(candidate, problem);
  resegment(candidate, problem);
  if (fixed) candidate.model.modes.front().standard_error = mode.standard_error;
  if (fixed) candidate.model.modes.front().inclusion = mode.inclusion;
  return candidate;
}

/// For each number of latent states the plainest rival of one mode, which is the first, and that with a dead time.
std::vector<Model> starts_among(std::span<const Rival> rivals) {
  std::map<std::pair<std::size_t, bool>, const Model*> first;
  for (const Rival& rival : rivals) {
    if (rival.model.modes.size() == 1) first.try_emplace({rival.model.latent, rival.model.is_delayed()}, &rival.model);
  }
  std::vector<Model> starts;
  for (const auto& [kind, model] : first) starts.push_back(*model);
  return starts;
}

}  // namespace

std::optional<Candidate> free_run_rival(const Candidate& incumbent, std::vector<Rival>& rivals, Monitor& monitor) {
  constexpr double kPredicts = 0.5;  // Of the spread: a run with a larger error says too little to choose by.
  constexpr double kRunsAway = 3;
  constexpr double kModesMustGain = 0.7, kMostStepError = 3;
  constexpr double kAtTheNoise = 1.5;  // A run whose error is within this factor of the sensor's cannot be bettered.
  const Frame& frame = *incumbent.frame;
  if (frame.recording.inputs.empty() || incumbent.prior.fewest > 1 || rivals.empty() ||
      !(incumbent.model.latent > 0 || is_approximate(incumbent, frame.scales)))
    return {};
  OutputErrorFit fitter(frame, monitor);
  const double other = fitter.simulated_error(incumbent.model);
  if (incumbent.size() == 1 && other < kAtTheNoise * fitter.noise_floor(incumbent.model)) return {};
  std::vector<Model> starts = starts_among(rivals);
  if (starts.empty()) starts.push_back(by_steps(incumbent.model, fitter.sample(), frame, false).model);
  // The filter does not mind an unstable state that the data leaves open, and a run cannot set out from one.
  if (other > kRunsAway && incumbent.model.latent > 1) {
    const Model blank = starting_model(without_equations(incumbent.model), incumbent.problem(), 1);
    Model& guess = starts.emplace_back(fit_linear(blank, incumbent.problem()).guess);
    guess.measurement_variance = incumbent.model.measurement_variance;
    std::ranges::fill(guess.modes.front().process_variance, 0);
  }
  const OutputErrorFit::Trial found = fitter.search(starts);
  const Candidate runs = by_steps(found.model, fitter.sample(), frame, true);
  const Candidate steps = by_steps(found.model, fitter.sample(), frame, false);
  const double own = fitter.simulated_error(runs.model), one_step = fitter.simulated_error(steps.model);
  // A run can also be matched by a pull towards its path, where that repeats. Such equations miss the single steps.
  const double lost = (steps.segmentation.log_likelihood - runs.segmentation.log_likelihood) / runs.rows;
  const bool by_runs =
      own < (other > kRunsAway ? 1.1 : fitter.significant()) * one_step &&
      (one_step > kRunsAway || lost < std::log(kMostStepError) * static_cast<double>(runs.model.recorded()));
  const double least = by_runs ? own : one_step;
  if (std::min(least, other) > kRunsAway)
    monitor.note("the model's free run on this data runs away: it is unstable, and good for short forecasts only");
  const double allowed =
      incumbent.size() > 1 ? other / (kModesMustGain * fitter.significant()) : fitter.significant() * other;
  if (!(least < (other > kRunsAway && incumbent.size() == 1 ? kRunsAway : kPredicts)) || least > allowed) return {};
  if (by_runs) {
    monitor.note(
        fmt::format("the equations are approximate, so they are fitted by the error of a free run, which is {:.2g}% of "
                    "the data's spread",
                    100 * own));
  }
  for (Rival& rival : rivals) rival.kept = false;
  rivals.push_back({"chosen by free runs", by_runs ? runs.model : steps.model, kUnknown, true});
  return by_steps(by_runs ? found.model : steps.model, frame.recording, frame, by_runs);
}

}  // namespace amore
