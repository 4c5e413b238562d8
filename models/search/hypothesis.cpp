#include "models/search/hypothesis.hpp"

#include <cmath>
#include <limits>

#include "core/sample.hpp"
#include "core/statistics.hpp"

namespace amore {
namespace {

/// A model has one instrument, so its modes share the measurement noise. What a mode has beyond it is process noise.
void share_noise(Hypothesis& hypothesis, const DataScales& scales) {
  constexpr double kSamplingSlack = 1.5;      // Estimates this close are the same noise.
  constexpr double kLeastMisfitShare = 0.25;  // Of the mean process variance.
  constexpr double kNearlyAll = 0.9;
  Model& model = hypothesis.model;
  const bool misfit = std::ranges::all_of(hypothesis.fits, [&](const ModeFit& fit) {
    for (std::size_t m = 0; m < fit.noise.process.size(); ++m) {
      if (fit.unexplained(m, scales)) return true;
    }
    return fit.normal.steps == 0;
  });
  model.noisy = scales.sparse;
  for (std::size_t m = 0; m < model.states; ++m) {
    double steps = 0, measurement = 0, process = 0;
    double quietest = std::numeric_limits<double>::infinity();
    for (const ModeFit& fit : hypothesis.fits) {
      if (fit.normal.steps == 0) continue;
      steps += fit.normal.steps;
      measurement += fit.normal.steps * fit.noise.measurement[m];
      process += fit.normal.steps * fit.noise.process[m] * scales.time_step;
      quietest = std::min(quietest, fit.noise.measurement[m] + fit.noise.process[m] * scales.time_step / 2);
    }
    const double shared =
        steps > 0 ? std::min(measurement / steps, kSamplingSlack * quietest) : scales.motion[m] * scales.motion[m];
    model.measurement_variance[m] = shared;
    // A rare mode that fits badly can hold most of the process noise, and must not take the filter from all the others.
    double calm_steps = 0;
    for (const ModeFit& fit : hypothesis.fits) {
      if (fit.normal.steps > 0 && shared > fit.noise.process[m] * scales.time_step / 2) calm_steps += fit.normal.steps;
    }
    const bool matters = shared * steps > process / 2 || calm_steps > kNearlyAll * steps;
    model.noisy = model.noisy || (m < model.recorded() && matters && scales.visible(m, std::sqrt(shared)));
    for (std::size_t k = 0; k < hypothesis.size(); ++k) {
      const ModeFit& fit = hypothesis.fits[k];
      double& own = model.modes[k].process_variance[m];
      own = scales.motion[m] * scales.motion[m] / scales.time_step;
      if (fit.normal.steps == 0) continue;
      const double beyond = m < model.recorded() && fit.noise.measurement[m] > kSamplingSlack * shared
                                ? fit.noise.measurement[m] - shared
                                : 0;
      own = fit.noise.process[m] + 2 * beyond / scales.time_step;
      // Where the residuals are misfit rather than noise, a quiet stretch does not vouch for the mode's other rows.
      // Left to itself such a mode would shrink onto that stretch.
      if (misfit) own = std::max(own, kLeastMisfitShare * process / steps / scales.time_step);
    }
  }
}

/// Each mode's share of the rows and its median duration.
void describe_visits(Hypothesis& hypothesis, const Dataset& data) {
  const std::vector<int>& modes = hypothesis.segmentation.modes;
  // A visit that a series' end cuts short says less, and counts only for a mode that has no other.
  std::vector<std::vector<double>> whole(hypothesis.size()), cut(hypothesis.size());
  for (Mode& mode : hypothesis.model.modes) mode.share = 0;
  for (const Series& series : data.series) {
    for (std::size_t begin = series.begin, end = begin; begin < series.end(); begin = end) {
      while (end < series.end() && modes[end] == modes[begin]) ++end;
      if (modes[begin] < 0) continue;
      const auto k = static_cast<std::size_t>(modes[begin]);
      hypothesis.model.modes[k].share += static_cast<double>(end - begin);
      const double duration = data.time[end - 1] - data.time[begin > series.begin ? begin - 1 : begin];
      (begin > series.begin && end < series.end() ? whole : cut)[k].push_back(duration);
    }
  }
  for (std::size_t k = 0; k < hypothesis.size(); ++k) {
    Mode& mode = hypothesis.model.modes[k];
    mode.share = data.comm->sum(mode.share) / hypothesis.rows;
    std::vector<double> durations = data.comm->join(std::move(whole[k]));
    if (durations.empty()) durations = data.comm->join(std::move(cut[k]));
    mode.duration = quantile(durations, 0.5);
  }
}

/// Until training learns better: memoryless switches at the rate seen, and first rows drawn like any of the mode's.
void guess_switching(Hypothesis& hypothesis, const Problem& problem) {
  const Dataset& data = problem.data;
  const std::vector<int>& modes = hypothesis.segmentation.modes;
  double switches = 1;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row)
      switches += modes[row] != modes[row - 1] ? 1 : 0;
  }
  const double leaving = std::min(switches / static_cast<double>(data.rows()), 0.1);
  hypothesis.model.switching =
      with_shortest_visit(memoryless_switching(hypothesis.size(), 1 - leaving), problem.scales.shortest_visit);

  describe_first_rows(hypothesis.model, problem, modes);
}

/// Each row's mode, or -1 where another mode has a fair chance. Under noise a mode can bend its equations towards such
/// rows, and so go on winning them.
std::vector<int> undoubted_modes(const Segmentation& segmentation) {
  constexpr double kFairChance = 0.05;
  std::vector<int> modes = segmentation.modes;
  for (std::size_t row = 0; row < segmentation.posterior.rows(); ++row) {
    double others = 0;
    for (std::size_t k = 0; k < segmentation.posterior.cols(); ++k) {
      if (static_cast<int>(k) != modes[row]) others += segmentation.posterior(row, k);
    }
    if (others > kFairChance) modes[row] = -1;
  }
  return modes;
}

}  // namespace

std::size_t Hypothesis::terms() const {
  std::size_t count = 0;
  for (const ModeFit& fit : fits) count += fit.terms.count;
  return count;
}

double Hypothesis::inflation() const {
  double most = 1;
  for (const ModeFit& fit : fits) most = std::max(most, fit.normal.inflation());
  return most;
}

double Hypothesis::penalty(std::size_t mode, SampleSize size_rule) const {
  const ModeFit& fit = fits[mode];
  const double rest = static_cast<double>(model.states + size()) * std::log(rows);
  return (fit.terms.penalty + rest) * (size_rule == SampleSize::effective ? fit.normal.inflation() : 1);
}

double Hypothesis::score(SampleSize size_rule) const {
  double score = segmentation.log_likelihood;
  for (std::size_t k = 0; k < size(); ++k) score -= penalty(k, size_rule) / 2;
  return score;
}

void describe_first_rows(Model& model, const Problem& problem, std::span<const int> modes) {
  constexpr std::size_t kSampleSteps = 8192;
  Dataset sample;
  if (modes.empty())
    sample =
        pool_runs(problem.data, draw_runs(problem.data, cut_runs(problem.data.series, 256), kSampleSteps, 0), 0).data;
  const Dataset& data = modes.empty() ? sample : problem.data;
  Array2<Moments> moments(model.modes.size(), model.states);
  for (std::size_t row = 0; row < data.rows(); ++row) {
    const int mode = modes.empty() ? 0 : modes[row];
    for (std::size_t m = 0; mode >= 0 && m < model.states; ++m) moments(mode, m).add(data.values(row, m));
  }
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    for (std::size_t m = 0; m < model.states; ++m) {
      const Moments& own = moments(modes.empty() ? 0 : k, m);
      model.modes[k].first_mean[m] = own.mean();
      model.modes[k].first_variance[m] = own.variance() + std::pow(problem.scales.motion[m], 2);
    }
  }
}

Switching with_shortest_visit(Switching switching, std::size_t rows) {
  const Matrix& stay = switching.stay;
  Matrix longer(stay.rows(), std::max(stay.cols(), rows), 1);
  for (std::size_t k = 0; k < stay.rows(); ++k) {
    for (std::size_t c = rows - 1; c < longer.cols(); ++c) longer(k, c) = stay(k, std::min(c, stay.cols() - 1));
  }
  switching.stay = std::move(longer);
  return switching;
}

void refit(Hypothesis& hypothesis, const Problem& problem) {
  hypothesis.fits.resize(hypothesis.size());
  const std::vector<int>& likeliest = hypothesis.segmentation.modes;
  // During the search a new mode is still rough, and most of its rows are in doubt. Without measurement noise, doubt
  // means that the modes overlap, and their clearest rows alone would set the equations too far apart.
  const bool leave_doubtful = problem.final && hypothesis.model.filtered();
  const std::vector<int> kept = leave_doubtful ? undoubted_modes(hypothesis.segmentation) : likeliest;
  for (std::size_t k = 0; k < hypothesis.size(); ++k) {
    const auto runs_with = [&](std::span<const int> modes, std::size_t margin) {
      return runs_in_mode(problem.data, problem.scales, modes, static_cast<int>(k), margin);
    };
    std::vector<Series> runs = runs_with(kept, problem.scales.margin);
    const auto steps = [&] { return problem.data.comm->sum(static_cast<double>(count_steps(runs))); };
    // A mode that the user asked for is fitted even if all its steps touch a switch.
    if (steps() < 3 && hypothesis.size() <= problem.prior.fewest) runs = runs_with(likeliest, 0);
    const bool numbered = problem.final || k < problem.prior.labelled;
    const ModeData given{.data = problem.data,
                         .scales = problem.scales,
                         .constraints = numbered ? problem.prior.of(k) : problem.prior.common,
                         .runs = runs,
                         .thorough = problem.final,
                         .device = problem.device};
    ModeFit& fit = hypothesis.fits[k];
    fit = steps() == 0 ? ModeFit{} : refit_equations(hypothesis.model, k, given, std::move(fit.noise));
  }
  share_noise(hypothesis, problem.scales);
}

double resegment(Hypothesis& hypothesis, const Problem& problem) {
  const Dataset& data = problem.data;
  hypothesis.rows = data.comm->sum(static_cast<double>(data.rows()));
  describe_visits(hypothesis, data);
  if (!problem.final) guess_switching(hypothesis, problem);
  const std::vector<int> before = std::move(hypothesis.segmentation.modes);
  hypothesis.segmentation = {};  // Before the new ones are made: for long data these arrays are most of the memory.
  hypothesis.log_emission = {};
  hypothesis.log_emission = log_emissions(hypothesis.model, data, problem.device);
  hypothesis.segmentation =
      smooth(hypothesis.model.switching, hypothesis.log_emission, data.series, data.values, {}, problem.device);
  hypothesis.segmentation.log_likelihood = data.comm->sum(hypothesis.segmentation.log_likelihood);
  describe_visits(hypothesis, data);
  double moved = 0;
  for (std::size_t row = 0; row < data.rows(); ++row)
    moved += before[row] != hypothesis.segmentation.modes[row] ? 1 : 0;
  return data.comm->sum(moved) / hypothesis.rows;
}

void keep_modes(Hypothesis& hypothesis, std::span<const std::size_t> order) {
  std::vector<int> place(hypothesis.size(), -1);
  std::vector<ModeFit> fits;
  for (std::size_t k = 0; k < order.size(); ++k) {
    place[order[k]] = static_cast<int>(k);
    fits.push_back(std::move(hypothesis.fits[order[k]]));
  }
  hypothesis.fits = std::move(fits);
  keep_modes(hypothesis.model, order);
  for (int& mode : hypothesis.segmentation.modes) mode = mode < 0 ? mode : place[static_cast<std::size_t>(mode)];
  for (Array2<float>* table : {&hypothesis.log_emission, &hypothesis.segmentation.posterior}) {
    Array2<float> kept(table->rows(), order.size());
    for (std::size_t row = 0; row < kept.rows(); ++row) {
      for (std::size_t k = 0; k < order.size(); ++k) kept(row, k) = (*table)(row, order[k]);
    }
    *table = std::move(kept);
  }
}

}  // namespace amore
