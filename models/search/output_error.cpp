#include "models/search/output_error.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/forecast/simulate.hpp"
#include "models/search/drift.hpp"
#include "models/search/widen.hpp"

namespace amore {
namespace {

constexpr std::size_t kMostSteps = 32768;
constexpr double kHeldOut = 0.25;
/// The variance that a fit takes for its noise, over the mean squared error. No error is an outlier to that.
constexpr double kLeastWidening = 25;

}  // namespace

OutputErrorFit::OutputErrorFit(const Frame& whole, Monitor& monitor) : whole_(whole), monitor_(monitor) {
  const Dataset& recording = whole.recording;
  sample_ = pool_runs(recording, draw_runs(recording, cut_runs(recording.series, kMostSteps), kMostSteps, 0), 0).data;
  spread_ = spreads_of(sample_, sample_.states.size());
  for (const Series& run : sample_.series) longest_ = std::max(longest_, run.length);
}

OutputErrorFit::Trial OutputErrorFit::search(std::span<const Model> starts) {
  constexpr int kPatience = 2;
  constexpr double kWorthAState = 0.93;
  const Frame first(sample_, starts.front(), whole_.settings, whole_.device);
  std::vector<int> held(sample_.rows(), 0);
  all_ = runs_in_mode(*first.data, first.scales, held, 0, 0);
  for (const Series& run : sample_.series) {
    const auto rows = static_cast<std::size_t>(kHeldOut * static_cast<double>(run.length));
    std::fill_n(held.begin() + static_cast<std::ptrdiff_t>(run.end() - rows), rows, 1);
  }
  training_ = runs_in_mode(*first.data, first.scales, held, 0, 0);

  // The starts have too few terms to follow the noise, so all the rows choose among them.
  const auto overall = [&](const Trial& trial) { return relative(errors_of(trial, sample_.series, longest_, 0)); };
  Trial best = lengthened(starts.front());
  std::optional<Trial> second_order;
  for (const Model& start : starts.subspan(1)) {
    if (start.latent > best.model.latent + kPatience) break;
    Trial other = lengthened(start);
    if (start.latent == 1 && !second_order) second_order = other;
    if (overall(other) < kWorthAState * overall(best)) best = std::move(other);
  }
  // A further state or a dead time may only stand in for a term, such as friction, that the commonest order lacks.
  if (best.model.latent == 1 && !best.model.is_delayed()) second_order.reset();
  best = with_best_terms(std::move(best));
  if (second_order) {
    if (Trial other = with_best_terms(std::move(*second_order), best.error); other.error * significant_ < best.error)
      best = std::move(other);
  }
  significant_ = significant_share(best);

  if (may_widen(whole_.settings)) best.set_library(used_library(best.model));
  fit(best, all_, false, kLeastWidening);
  Mode& mode = best.model.modes.front();
  for (double& error : mode.standard_error.flat()) error /= std::sqrt(kLeastWidening);
  const auto added = mode.coefficients.flat().subspan(best.model.states * mode.coefficients.cols());
  set_feedthrough(best.model, std::ranges::count(added, 0.0) < std::ssize(added));
  return best;
}

/// The inputs between rows, and then terms that gain ever less. It gives up early on one far from `to_reach`.
OutputErrorFit::Trial OutputErrorFit::with_best_terms(Trial best, double to_reach) {
  constexpr int kPatience = 2;
  constexpr double kHopeless = 2;
  significant_ = significant_share(best);
  const auto improves = [&](const Trial& other) {
    const double added = static_cast<double>(other.terms()) - static_cast<double>(best.terms());
    if (!(other.error < std::pow(significant_, std::max(added / 3, 1.0)) * best.error)) return false;
    best = other;
    significant_ = significant_share(best);
    return true;
  };
  for (std::size_t u = 0; u < sample_.inputs.size(); ++u) {
    std::vector<Trial> others;
    for (const Between rule : {Between::hold, Between::linear, Between::smooth}) {
      if (best.prior.between[u] || rule == best.model.integrator.of(u)) continue;
      others.emplace_back(best).model.integrator.between[u] = rule;
    }
    for (const Trial& other : others) improves(fitted(other));
  }
  int failures = 0;
  for (const double gain : {0.3, 0.3 / 3, 0.3 / 9, 0.3 / 27, 0.3 / 81}) {
    const std::vector<Trial> others = with_more_terms(best, gain);
    const Trial& next = *std::ranges::min_element(others, {}, &Trial::error);
    failures = improves(next) ? 0 : failures + (gain < 0.05 ? 1 : 0);
    if (failures == kPatience || (gain < 0.2 && best.error > kHopeless * to_reach)) break;
  }
  return best;
}

double OutputErrorFit::noise_floor(const Model& model) const {
  std::vector<double> deviations;
  for (std::size_t m = 0; m < model.recorded(); ++m) deviations.push_back(std::sqrt(model.measurement_variance[m]));
  return relative(deviations);
}

double OutputErrorFit::simulated_error(const Model& model) const {
  std::vector<Series> runs = sample_.series;
  for (Series& run : runs) {
    while (run.length > 0 && !sample_.complete(run.begin)) run = {run.begin + 1, run.length - 1};
  }
  std::erase_if(runs, [](const Series& run) { return run.length == 0; });
  const Dataset data = subset(sample_, runs);
  const std::vector<Simulation> simulated = simulate(model, data, {});
  Matrix errors = data.values;
  for (std::size_t s = 0; s < runs.size(); ++s) {
    for (std::size_t t = 0; t < runs[s].length; ++t) {
      for (std::size_t m = 0; m < model.recorded(); ++m) {
        double& error = errors(data.series[s].begin + t, m);
        error -= t < simulated[s].states.rows() ? simulated[s].states(t, m) : kInfinity;
        error += model.wrap(m).towards(error, 0);
      }
    }
  }
  return relative(root_mean_squares(errors, runs, model.recorded(), 0));
}

/// The geometric mean over the columns.
double OutputErrorFit::relative(std::span<const double> errors) const {
  double mean = 1;
  for (std::size_t m = 0; m < errors.size(); ++m)
    mean *= std::pow(errors[m] / spread_[m], 1 / static_cast<double>(errors.size()));
  return mean;
}

Noise OutputErrorFit::noise_of(const Model& model, std::span<const double> errors, double widening) const {
  Noise noise{std::vector(model.states, 1.0), std::vector(model.states, 0.0)};
  for (std::size_t m = 0; m < errors.size(); ++m)
    noise.measurement[m] = widening * std::pow(std::clamp(errors[m], 1e-9 * spread_[m], spread_[m]), 2);
  return noise;
}

/// Cuts the runs to the horizon. A forecast starts from the state that the sensors show, so in each piece as many
/// rows as fix the state count as having only the sensors' noise, beside runs that are off by `errors` [column].
std::vector<Series> OutputErrorFit::anchored(const Trial& trial, std::span<const Series> runs, std::size_t horizon,
                                             std::span<const double> errors) const {
  const Model& model = trial.model;
  const DataScales& scales = trial.frame->scales;
  std::vector<Series> pieces = cut_runs(runs, horizon);
  Matrix& gains = trial.frame->data.edit().noise_gain = Matrix(sample_.rows(), model.states, 1);
  for (Series& piece : pieces) {
    if (piece.length > 2) --piece.length;  // Its last row is the next one's first.
    for (std::size_t m = 0; m < model.states; ++m) {
      const std::size_t column = scales.column[m];
      const double gain = model.measurement_variance[column] / noise_of(model, errors, 1).measurement[column];
      gains(piece.begin + std::min(scales.depth[m], piece.length - 1), column) = std::clamp(gain, 1e-10, 1.0);
    }
  }
  return pieces;
}

/// [column], from a share of the way through each piece.
std::vector<double> OutputErrorFit::errors_of(const Trial& trial, std::span<const Series> runs, std::size_t horizon,
                                              double from) const {
  constexpr double kUnheeded = 0.1;  // Of the spread: noise so large that the filter all but runs free.
  std::vector<double> large = spread_;
  for (double& error : large) error *= kUnheeded;
  const std::vector<Series> pieces = anchored(trial, runs, horizon, large);
  ModeFilter filter({trial.model, 0, trial.frame->scales, whole_.device}, *trial.frame->data, pieces);
  return root_mean_squares(filter.errors(noise_of(trial.model, large, 1)), pieces, spread_.size(), from);
}

void OutputErrorFit::fit(Trial& trial, std::span<const Series> runs, bool choose_terms, double widening) const {
  monitor_.progress("refine", 1);
  const std::vector<double> errors = errors_of(trial, runs, trial.horizon, kHeldOut);
  const std::vector<Series> pieces = anchored(trial, runs, trial.horizon, errors);
  const Constraints& open = trial.prior.of(0);
  const Constraints constraints = choose_terms ? open : with_terms_of(open, trial.model.modes.front().coefficients);
  trial.fits = {refit_equations(
      trial.model, 0,
      {*trial.frame->data, trial.frame->scales, constraints, pieces, false, whole_.device, trial.horizon},
      noise_of(trial.model, errors, widening))};
}

/// By a likelihood ratio test on as many independent errors as their autocorrelation leaves. A drift counts as few.
double OutputErrorFit::significant_share(const Trial& trial) const {
  constexpr double kFewest = 4, kLeastGain = 0.99;
  const std::vector<double> errors = errors_of(trial, sample_.series, longest_, 0);
  const std::vector<Series> pieces = anchored(trial, sample_.series, longest_, errors);
  const NormalEquations normal =
      ModeFilter({trial.model, 0, trial.frame->scales, whole_.device}, *trial.frame->data, pieces)
          .normal_equations(noise_of(trial.model, errors, kLeastWidening), {});
  return std::min(std::exp(-2 / std::max(normal.steps / normal.inflation(), kFewest)), kLeastGain);
}

/// The errors of a run are far from independent, so a term's price is set by widening the noise, until it pays only if
/// it removes this share of the squared error.
double OutputErrorFit::widening_for(const Trial& trial, double least_gain) const {
  const auto steps = static_cast<double>(count_steps(training_));
  return std::max(least_gain * steps / term_penalty(trial.model.library, 0, steps), 1.0);
}

/// With a `least_gain` of 0 the terms stay as they are.
OutputErrorFit::Trial OutputErrorFit::fitted(Trial trial, double least_gain) const {
  if (least_gain > 0) {
    set_feedthrough(trial.model, true);
    fit(trial, training_, true, widening_for(trial, least_gain));
  }
  fit(trial, training_, false, kLeastWidening);
  trial.error = relative(errors_of(trial, sample_.series, longest_, 1 - kHeldOut));
  return trial;
}

/// Short runs are easy to fit from a poor start. They grow until the model's errors stop growing with them.
OutputErrorFit::Trial OutputErrorFit::lengthened(const Model& start) const {
  constexpr double kSaturated = 1.05;
  constexpr std::size_t kLong = 1024;
  Trial trial{Candidate::on(sample_, start, whole_.settings, whole_.device)};
  // An offset that no step notices adds up in a run.
  for (std::size_t e = 0; e < start.states; ++e) {
    for (Constraints* constraints : {&trial.prior.others, &trial.prior.common}) {
      if ((*constraints)(e, 0).free()) (*constraints)(e, 0).kind = TermRule::Kind::require;
    }
  }
  trial = fitted(std::move(trial));
  const auto error = [&](std::size_t horizon) { return relative(errors_of(trial, training_, horizon, kHeldOut)); };
  while (trial.horizon < longest_ && (trial.horizon < kLong || error(longest_) > kSaturated * error(trial.horizon))) {
    trial.horizon *= 4;
    trial = fitted(std::move(trial));
  }
  return trial;
}

/// With the terms chosen again from its own library, and from the wider ones that promise most.
std::vector<OutputErrorFit::Trial> OutputErrorFit::with_more_terms(const Trial& from, double least_gain) const {
  constexpr std::size_t kMostFamilies = 2, kScreenedSteps = 8192;
  std::vector<Trial> trials{fitted(from, least_gain)};
  if (!may_widen(whole_.settings)) return trials;
  const Frame& frame = *from.frame;
  const std::vector<double> errors = errors_of(from, training_, from.horizon, kHeldOut);
  const std::vector<Series> pieces =
      draw_runs(*frame.data, anchored(from, training_, from.horizon, errors), kScreenedSteps, 0);
  const double share = static_cast<double>(count_steps(pieces)) / static_cast<double>(count_steps(training_));
  const Noise noise = noise_of(from.model, errors, std::max(share * widening_for(from, least_gain), 1.0));
  std::vector<Widening> wider = widenings(from, &Family::plain, [&](const Model& model, std::size_t, auto columns) {
    ModeFilter filter({model, 0, frame.scales, frame.device}, *frame.data, pieces);
    return filter.normal_equations(noise, columns);
  });
  wider.resize(std::min(wider.size(), kMostFamilies));
  for (Widening& widening : wider) {
    Trial trial = from;
    trial.set_library(std::move(widening.library));
    trials.push_back(fitted(std::move(trial), least_gain));
  }
  return trials;
}

}  // namespace amore
