#include "models/search/free_run.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/forecast/simulate.hpp"

namespace amore {
namespace {

constexpr std::size_t kLongestRun = 32768, kMostSteps = 32768;
constexpr double kHeldOut = 0.25;  // The end of each run.
/// The variance that a fit takes for its noise, over the mean squared error. No error is an outlier to that.
constexpr double kLeastWidening = 25;

/// The root mean square of `errors` [row, state] from a `share` of the way through each run, by column.
std::vector<double> spread_of(const Matrix& errors, std::span<const Series> runs, std::size_t columns, double share) {
  std::vector<double> squares(columns), counts(columns);
  for (std::size_t place = 0; const Series& run : runs) {
    for (std::size_t t = 0; t < run.length; ++t, ++place) {
      for (std::size_t m = 0; m < columns && static_cast<double>(t) >= share * static_cast<double>(run.length); ++m) {
        if (std::isnan(errors(place, m))) continue;
        squares[m] += errors(place, m) * errors(place, m);
        ++counts[m];
      }
    }
  }
  for (std::size_t m = 0; m < columns; ++m) squares[m] = std::fmin(std::sqrt(squares[m] / counts[m]), 1e100);
  return squares;
}

/// Free runs along a sample of the data.
class RunFitter {
 public:
  struct Candidate {
    Model model;
    std::size_t horizon = 64;
    double least_gain = 0;  ///< The share of the squared error that a term must remove; 0 keeps the terms as they are.
    double error = kInfinity;  ///< On the rows held out.
  };

  RunFitter(const Problem& problem, Monitor& monitor) : problem_(problem), monitor_(monitor) {
    const std::vector<Series> runs = cut_runs(problem.data.series, kLongestRun);
    data_ = pool_runs(problem.data, draw_runs(problem.data, runs, kMostSteps, 0), 0).data;
    std::vector<int> fitted(data_.rows(), 0);
    whole_ = runs_in_mode(data_, problem.scales, fitted, 0, 0);
    for (const Series& run : data_.series) {
      const auto held = static_cast<std::size_t>(kHeldOut * static_cast<double>(run.length));
      std::fill_n(fitted.begin() + static_cast<std::ptrdiff_t>(run.end() - held), held, 1);
      longest_ = std::max(longest_, run.length);
    }
    training_ = runs_in_mode(data_, problem.scales, fitted, 0, 0);
    std::vector<Moments> moments(problem.scales.recorded);
    for (std::size_t row = 0; row < data_.rows(); ++row) {
      for (std::size_t m = 0; m < moments.size(); ++m) moments[m].add(data_.observations()(row, m));
    }
    for (const Moments& column : moments) spread_.push_back(column.spread());
  }

  /// From the better start: the inputs between rows, and then ever more terms, while the held-out rows gain by them.
  Candidate search(std::span<const Model> starts) {
    constexpr int kPatience = 2;
    Candidate best = lengthened({starts.front()});
    significant_ = significant_share(best.model);
    const auto improves = [&](const Candidate& other) {
      if (!(other.error < significant_ * best.error)) return false;
      best = other;
      return true;
    };
    for (const Model& start : starts.subspan(1)) improves(lengthened({start}));
    for (std::size_t u = 0; u < data_.inputs.size(); ++u) {
      std::vector<Candidate> others;
      for (const Between rule : {Between::hold, Between::linear, Between::smooth}) {
        if (problem_.prior.between[u] || rule == best.model.integrator.of(u)) continue;
        others.emplace_back(best).model.integrator.between[u] = rule;
      }
      for (const Candidate& other : others) improves(fitted(other));
    }
    int failures = 0;
    for (const double gain : {0.3, 0.3 / 3, 0.3 / 9, 0.3 / 27, 0.3 / 81}) {
      if (failures == kPatience) break;
      Candidate other = best;
      other.least_gain = gain;
      other = fitted(other);
      failures = improves(other) ? 0 : failures + (other.error > best.error / significant_ && gain < 0.05 ? 1 : 0);
    }
    return best;
  }

  /// The same terms, fitted to all the rows.
  Model finished(Candidate best) {
    Mode& mode = best.model.modes.front();
    fit(best.model, whole_, with_terms_of(problem_.prior.of(0), mode.coefficients), best.horizon, kLeastWidening);
    for (double& error : mode.standard_error.flat()) error /= std::sqrt(kLeastWidening);
    const auto added = mode.coefficients.flat().subspan(best.model.states * mode.coefficients.cols());
    set_feedthrough(best.model, std::ranges::count(added, 0.0) < std::ssize(added));
    return std::move(best.model);
  }

  /// The share of one run's error that another must stay under, for the difference to be more than chance.
  double significant() const { return significant_; }

  /// The error that measurement noise alone would give.
  double noise_floor(const Model& model) const {
    std::vector<double> deviations;
    for (std::size_t m = 0; m < model.recorded(); ++m) deviations.push_back(std::sqrt(model.measurement_variance[m]));
    return relative(deviations);
  }

  /// The error of a whole model's simulation, as a share of the columns' spread.
  double simulated_error(const Model& model) const {
    std::vector<Series> runs = data_.series;
    for (Series& run : runs) {
      while (run.length > 0 && !data_.complete(run.begin)) run = {run.begin + 1, run.length - 1};
    }
    std::erase_if(runs, [](const Series& run) { return run.length == 0; });
    Dataset data = subset(data_, runs);
    data.noise_gain = {};
    const std::vector<Simulation> simulated = simulate(model, data, {});
    Matrix errors = data.observations();
    for (std::size_t s = 0; s < runs.size(); ++s) {
      for (std::size_t t = 0; t < runs[s].length; ++t) {
        for (std::size_t m = 0; m < model.recorded(); ++m) {
          double& error = errors(data.series[s].begin + t, m);
          error -= t < simulated[s].states.rows() ? simulated[s].states(t, m) : kInfinity;
          error += model.wrap(m).towards(error, 0);
        }
      }
    }
    return relative(spread_of(errors, runs, model.recorded(), 0));
  }

 private:
  /// The geometric mean over the columns.
  double relative(std::span<const double> errors) const {
    double mean = 1;
    for (std::size_t m = 0; m < errors.size(); ++m)
      mean *= std::pow(errors[m] / spread_[m], 1 / static_cast<double>(errors.size()));
    return mean;
  }

  Noise noise_of(const Model& model, std::span<const double> errors, double widening) const {
    Noise noise{std::vector(model.states, 1.0), std::vector(model.states, 0.0)};
    for (std::size_t m = 0; m < errors.size(); ++m) {
      noise.measurement[m] = widening * std::pow(std::clamp(errors[m], 1e-9 * spread_[m], spread_[m]), 2);
    }
    return noise;
  }

  /// Cuts the runs to the horizon. A forecast starts from the state that the sensors show, so in each piece as many
  /// rows as fix the state count as having only the sensors' noise, beside runs that are off by `errors` [column].
  std::vector<Series> anchored(const Model& model, std::span<const Series> runs, std::size_t horizon,
                               std::span<const double> errors) {
    std::vector<Series> pieces = cut_runs(runs, horizon);
    data_.noise_gain = Matrix(data_.rows(), model.states, 1);
    for (Series& piece : pieces) {
      if (piece.length > 2) --piece.length;  // Its last row is the next one's first.
      for (std::size_t m = 0; m < model.states; ++m) {
        const std::size_t column = problem_.scales.column[m];
        const double gain = model.measurement_variance[column] / noise_of(model, errors, 1).measurement[column];
        data_.noise_gain(piece.begin + std::min(problem_.scales.depth[m], piece.length - 1), column) =
            std::clamp(gain, 1e-10, 1.0);
      }
    }
    return pieces;
  }

  /// [column], from a share of the way through each piece.
  std::vector<double> run_errors(const Model& model, std::span<const Series> runs, std::size_t horizon, double from) {
    constexpr double kUnheeded = 0.1;  // Of the spread: noise so large that the filter all but runs free.
    std::vector<double> large = spread_;
    for (double& error : large) error *= kUnheeded;
    const std::vector<Series> pieces = anchored(model, runs, horizon, large);
    ModeFilter filter({model, 0, problem_.scales, problem_.device}, data_, pieces);
    return spread_of(filter.errors(noise_of(model, large, 1)), pieces, model.recorded(), from);
  }

  /// The errors of a run are far from independent, so a term's price is set by widening the noise.
  void fit(Model& model, std::span<const Series> runs, const Constraints& constraints, std::size_t horizon,
           double widening) {
    monitor_.progress("refine", 1);
    const std::vector<double> errors = run_errors(model, runs, horizon, kHeldOut);
    const std::vector<Series> pieces = anchored(model, runs, horizon, errors);
    refit_equations(model, 0, {data_, problem_.scales, constraints, pieces, false, problem_.device, horizon},
                    noise_of(model, errors, widening));
  }

  /// By a likelihood ratio test on as many independent errors as their autocorrelation leaves. A drift counts as few.
  double significant_share(const Model& model) {
    constexpr double kFewest = 4, kLeastGain = 0.99;
    const std::vector<double> errors = run_errors(model, data_.series, longest_, 0);
    const std::vector<Series> pieces = anchored(model, data_.series, longest_, errors);
    const NormalEquations normal = ModeFilter({model, 0, problem_.scales, problem_.device}, data_, pieces)
                                       .normal_equations(noise_of(model, errors, kLeastWidening), {});
    return std::min(std::exp(-2 / std::max(normal.steps / normal.inflation(), kFewest)), kLeastGain);
  }

  Candidate fitted(Candidate candidate) {
    Model& model = candidate.model;
    const auto steps = static_cast<double>(count_steps(training_));
    const double widening = std::max(candidate.least_gain * steps / term_penalty(model.library, 0, steps), 1.0);
    if (candidate.least_gain > 0) {
      set_feedthrough(model, true);
      fit(model, training_, problem_.prior.of(0), candidate.horizon, widening);
    }
    fit(model, training_, with_terms_of(problem_.prior.of(0), model.modes[0].coefficients), candidate.horizon,
        kLeastWidening);
    candidate.error = relative(run_errors(model, data_.series, longest_, 1 - kHeldOut));
    return candidate;
  }

  /// Short runs are easy to fit from a poor start. They grow until the model's errors stop growing with them.
  Candidate lengthened(Candidate candidate) {
    constexpr double kSaturated = 1.05;
    constexpr std::size_t kLong = 1024;
    const auto error = [&](std::size_t horizon) {
      return relative(run_errors(candidate.model, training_, horizon, kHeldOut));
    };
    for (candidate = fitted(candidate);
         candidate.horizon < longest_ &&
         (candidate.horizon < kLong || error(longest_) > kSaturated * error(candidate.horizon));) {
      candidate.horizon *= 4;
      candidate = fitted(candidate);
    }
    return candidate;
  }

  const Problem& problem_;
  Monitor& monitor_;
  Dataset data_;
  std::vector<Series> whole_, training_;
  std::vector<double> spread_;  ///< [column]
  std::size_t longest_ = 0;
  double significant_ = 1;
};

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

/// One mode on all the rows, fitted by its one-step residuals.
Hypothesis one_mode(Model model, const Problem& problem) {
  keep_modes(model, std::vector<std::size_t>{0});
  model.automaton = {};
  model.switching = memoryless_switching(1, 0.95);
  Hypothesis hypothesis{.model = std::move(model), .segmentation = {.modes = std::vector(problem.data.rows(), 0)}};
  refit(hypothesis, problem);
  resegment(hypothesis, problem);
  return hypothesis;
}

/// The same equations with the noise that their one-step residuals show, which is what a filter needs.
Hypothesis with_noise(const Model& model, const Problem& problem) {
  Prior fixed = problem.prior;
  fixed.by_mode.clear();
  std::ranges::transform(model.modes.front().coefficients.flat(), fixed.others.flat().begin(), [](double value) {
    return Constraint{TermRule::Kind::fix, value};
  });
  Hypothesis hypothesis = one_mode(model, {problem.data, problem.scales, fixed, true, problem.device});
  hypothesis.model.modes.front().standard_error = model.modes.front().standard_error;
  hypothesis.model.modes.front().inclusion = model.modes.front().inclusion;
  return hypothesis;
}

}  // namespace

std::optional<Hypothesis> free_run_rival(const Hypothesis& incumbent, const std::optional<Model>& linear,
                                         const Problem& problem, Monitor& monitor) {
  constexpr double kPredicts = 0.5;  // Of the spread: a run with a larger error says too little to choose by.
  constexpr double kRunsAway = 3;
  constexpr double kModesMustGain = 0.7, kMostStepError = 3;
  constexpr double kAtTheNoise = 1.5;  // A run whose error is within this factor of the sensor's cannot be bettered.
  if (problem.data.inputs.empty() || problem.prior.fewest > 1 || !(linear || is_approximate(incumbent, problem.scales)))
    return {};
  RunFitter fitter(problem, monitor);
  const double other = fitter.simulated_error(incumbent.model);
  if (incumbent.size() == 1 && other < kAtTheNoise * fitter.noise_floor(incumbent.model)) return {};
  Hypothesis plain = incumbent.size() > 1 ? one_mode(incumbent.model, problem) : incumbent;
  plain.model.automaton = {};
  const double one_step = fitter.simulated_error(plain.model);
  std::vector<Model> starts{plain.model};
  if (linear) starts.push_back(*linear);
  Hypothesis rival = with_noise(fitter.finished(fitter.search(starts)), problem);
  const double own = fitter.simulated_error(rival.model);
  // A run can also be matched by a pull towards its path, where that repeats. Such equations miss the single steps.
  const double lost = (plain.segmentation.log_likelihood - rival.segmentation.log_likelihood) / rival.rows;
  const bool by_runs =
      own < fitter.significant() * one_step &&
      (one_step > kRunsAway || lost < std::log(kMostStepError) * static_cast<double>(plain.model.recorded()));
  const double least = by_runs ? own : one_step;
  if (std::min(least, other) > kRunsAway)
    monitor.note("the model's free run on this data runs away: it is unstable, and good for short forecasts only");
  if (!(least < (other > kRunsAway && incumbent.size() == 1 ? kRunsAway : kPredicts)) ||
      other < (incumbent.size() > 1 ? kModesMustGain * fitter.significant() : 1) * least)
    return {};
  if (!by_runs) return incumbent.size() > 1 ? std::optional(std::move(plain)) : std::nullopt;
  monitor.note(
      fmt::format("the equations are approximate, so they are fitted by the error of a free run, which is {:.2g}% of "
                  "the data's spread",
                  100 * own));
  return rival;
}

}  // namespace amore
