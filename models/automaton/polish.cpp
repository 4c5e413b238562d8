// Multiple shooting by Gauss-Newton. The unknowns are each run's first state and the factors of the automaton's
// covariances, so every unknown is in units of its own error, and numbers that are tied stay tied.
#include "models/automaton/polish.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/parallel.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/automaton/covariance.hpp"
#include "models/automaton/trajectory.hpp"
#include "models/dynamics/stepper.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/model/parameters.hpp"

namespace amore {
namespace {

constexpr double kNudge = 1e-3;  // Of an error, for a finite difference.
constexpr double kFreedom = 12;  // Of the Student-t that scores a cell, so that a run that goes astray does not pull.

/// A stretch of the data, and the point that its free run starts from.
struct Shot {
  Series rows;
  std::size_t mode = 0;
  std::vector<double> start;
};

/// What one shot says about the factors and its own start.
struct ShotEquations {
  /// [factor + 1, factor + 1]: the normal equations with the start eliminated; the last column is the error.
  Matrix gram;
  Matrix follow;  ///< [state, factor + 1]: the best move of the start is the last column less the others times theirs.
};

class Shooting {
 public:
  Shooting(const Model& model, const Dataset& data, std::vector<Shot> shots)
      : model_(model), data_(data), shots_(std::move(shots)), factors_(count_factors(model.automaton)) {
    errors_ = errors_at(factors_, shots_);
  }

  /// One step of Gauss-Newton, halved until the cost falls, on the starts and if `joint` on the factors too. These have
  /// `prior` times the information that the covariances stand for. Gives the fall, in twice the log-likelihood.
  double step(bool joint, double prior) {
    const std::size_t count = joint ? factors_.size() : 0;
    std::vector<Model> models{displaced(model_, factors_)};
    for (std::size_t f = 0; f < count; ++f) {
      std::vector<double> nudged = factors_;
      nudged[f] += kNudge;
      models.push_back(displaced(model_, nudged));
    }
    const double variance = spread();
    std::vector<ShotEquations> parts(shots_.size());
    parallel_for(shots_.size(), [&](std::size_t s) { parts[s] = linearise(models, shots_[s], variance); });
    Matrix gram(count + 1, count + 1);
    for (const ShotEquations& part : parts) {
      std::ranges::transform(gram.flat(), part.gram.flat(), gram.flat().begin(), std::plus());
    }
    information_ = Matrix(count, count);
    for (std::size_t f = 0; f < count; ++f) {
      // A number that the runs say nothing of, as a level that no event crosses, keeps the error that it had.
      const double weight = std::max(prior, 1 / (1 + gram(f, f)));
      gram(f, f) += weight;
      gram(count, f) = gram(f, count) -= weight * factors_[f];
      std::ranges::copy(gram.row(f).first(count), information_.row(f).begin());
    }
    const Matrix move = joint ? solve_dense(gram, count) : Matrix(1, 0);

    const double before = cost(errors_, factors_, variance, prior);
    for (const double length : {1.0, 0.5, 0.125}) {
      std::vector<double> factors = factors_;
      std::vector<Shot> shots = shots_;
      for (std::size_t f = 0; f < count; ++f) factors[f] += length * move(0, f);
      for (std::size_t s = 0; s < shots.size(); ++s) {
        for (std::size_t m = 0; m < model_.states; ++m) {
          const double change = parts[s].follow(m, count) - weighted_sum(move.row(0), parts[s].follow.row(m));
          shots[s].start[m] += std::isfinite(change) ? length * change * deviation(m) : 0;
        }
      }
      std::vector<double> errors = errors_at(factors, shots);
      const double after = cost(errors, factors, variance, prior);
      if (!(after < before)) continue;
      std::tie(factors_, shots_, errors_) = std::tuple(std::move(factors), std::move(shots), std::move(errors));
      return before - after;
    }
    return 0;
  }

  /// The variance of the errors, in units of the measurement noise's.
  double spread() const {
    std::vector<double> squares = errors_;
    for (double& value : squares) value *= value;
    return std::max(median_of(std::move(squares)) / kMedianSquare, 0.25);
  }

  /// The model as it stands after a joint step, with the covariance there.
  Model result() const {
    Model fitted = displaced(model_, factors_);
    const Matrix unit = covariance_root(information_);
    Covariance joint{.root = Matrix(0, unit.cols())};
    for (std::size_t first = 0; const auto& [parameters, root] : model_.automaton.covariances) {
      for (std::size_t i = 0; i < parameters.size(); ++i) {
        std::vector<double> row(unit.cols());
        for (std::size_t f = 0; f < root.cols(); ++f) {
          for (std::size_t j = 0; j < row.size(); ++j) row[j] += root(i, f) * unit(first + f, j);
        }
        joint.parameters.push_back(parameters[i]);
        joint.root.append_row(row);
      }
      first += root.cols();
    }
    fitted.automaton.covariances = {joint};
    for (const Parameter& one : joint.parameters) {
      if (one.kind != Parameter::Kind::coefficient) continue;
      fitted.modes[one.owner].standard_error(one.row, one.term) = standard_error(fitted.automaton, one);
    }
    return fitted;
  }

 private:
  double deviation(std::size_t state) const { return std::sqrt(model_.measurement_variance[state]); }

  /// [filled cell]: the recorded less the run, in standard deviations; NaN once the run has stopped. `abrupt` gets the
  /// cells on both sides of each reset, which the least change of timing would move by the whole jump.
  std::vector<double> run(const Model& model, Shot shot, std::vector<bool>* abrupt = nullptr) const {
    Stepper stepper(model);
    std::vector<double> errors;
    bool stopped = false;
    for (std::size_t row = shot.rows.begin, last = 0; row < shot.rows.end(); ++row) {
      if (row > shot.rows.begin && !stopped) {
        const InputPath inputs = inputs_into(model, data_, row);
        stopped = stepper.step(inputs.dt, inputs, shot.start, shot.mode) != Stop::none;
      }
      const std::size_t first = errors.size();
      for (std::size_t m = 0; m < model.recorded(); ++m) {
        const double recorded = data_.observations()(row, m);
        if (std::isnan(recorded)) continue;
        const double unit = deviation(m) * (data_.noise_gain.empty() ? 1 : std::sqrt(data_.noise_gain(row, m)));
        errors.push_back(stopped ? kUnknown : (recorded - stepper.flow().observe(shot.mode, shot.start, m)) / unit);
      }
      if (abrupt == nullptr) continue;
      const bool reset =
          std::ranges::any_of(stepper.jumps(), [](const Jump& one) { return !one.transition->reset.empty(); });
      if (reset) abrupt->resize(last);
      abrupt->resize(errors.size(), reset);
      last = first;
    }
    return errors;
  }

  std::vector<double> errors_at(std::span<const double> factors, std::span<const Shot> shots) const {
    const Model model = displaced(model_, factors);
    std::vector<std::vector<double>> parts(shots.size());
    parallel_for(shots.size(), [&](std::size_t s) { parts[s] = run(model, shots[s]); });
    std::vector<double> errors;
    for (const std::vector<double>& part : parts) errors.insert(errors.end(), part.begin(), part.end());
    return errors;
  }

  static double cost(std::span<const double> errors, std::span<const double> factors, double variance, double prior) {
    constexpr double kLost = 1e4;
    double total = prior * std::inner_product(factors.begin(), factors.end(), factors.begin(), 0.0);
    for (const double error : errors)
      total += (kFreedom + 1) * std::log1p(std::fmin(error * error / variance, kLost) / kFreedom);
    return total;
  }

  /// `models` are the present one, and then one for a nudge of each factor that is to move.
  ShotEquations linearise(std::span<const Model> models, const Shot& shot, double variance) const {
    const std::size_t states = model_.states, width = states + models.size();
    std::vector<bool> abrupt;
    const std::vector<double> errors = run(models[0], shot, &abrupt);
    Matrix rows(errors.size(), width);
    for (std::size_t j = 0; j + 1 < width; ++j) {
      Shot nudged = shot;
      if (j < states) nudged.start[j] += kNudge * deviation(j);
      const std::vector<double> other = run(models[j < states ? 0 : 1 + j - states], std::move(nudged));
      for (std::size_t i = 0; i < errors.size(); ++i) rows(i, j) = (errors[i] - other[i]) / kNudge;
    }
    for (std::size_t i = 0; i < errors.size(); ++i) {
      rows(i, width - 1) = errors[i];
      const bool usable = !abrupt[i] && std::isfinite(std::accumulate(rows.row(i).begin(), rows.row(i).end(), 0.0));
      const double weight = std::sqrt(kFreedom / (kFreedom * variance + errors[i] * errors[i]));
      for (double& value : rows.row(i)) value = usable ? weight * value : 0;
    }
    Matrix gram(width, width);
    add_gram(rows.flat(), gram);
    for (std::size_t m = 0; m < states; ++m) gram(m, m) += 1e-2 / variance;  // Holds a start that the rows do not.

    const Matrix solved = solve_dense(gram, states);
    ShotEquations equations{Matrix(models.size(), models.size()), Matrix(states, models.size())};
    for (std::size_t i = 0; i < models.size(); ++i) {
      for (std::size_t m = 0; m < states; ++m) equations.follow(m, i) = solved(i, m);
      for (std::size_t j = 0; j < models.size(); ++j) {
        equations.gram(i, j) = gram(states + i, states + j) - weighted_sum(solved.row(i), gram.row(states + j));
      }
    }
    return equations;
  }

  const Model& model_;
  const Dataset& data_;
  std::vector<Shot> shots_;
  std::vector<double> factors_;
  std::vector<double> errors_;  ///< [filled cell of all shots]
  Matrix information_;          ///< [factor, factor], as of the last step.
};

/// One shot for each run, from its first row that is `margin` rows away from any switch, so that its mode is sure.
std::vector<Shot> shots_of(const PooledRuns& sample, std::size_t margin) {
  std::vector<Shot> shots;
  for (const Series& run : sample.data.series) {
    for (std::size_t row = run.begin + 1, steady = 0; row < run.begin + run.length / 2; ++row) {
      steady = sample.modes[row] == sample.modes[row + 1] ? steady + 1 : 0;
      if (steady < 2 * margin || !sample.data.complete(row - margin)) continue;
      const std::span<const double> point = sample.data.values.row(row - margin);
      shots.push_back({{row - margin, run.end() - row + margin},
                       static_cast<std::size_t>(sample.modes[row]),
                       {point.begin(), point.end()}});
      break;
    }
  }
  return shots;
}

}  // namespace

Model polish(Model model, const Dataset& data, std::span<const int> modes) {
  constexpr std::size_t kMostFactors = 64, kEventsInShot = 10;
  constexpr std::size_t kMostSteps = 100'000;  // Of the integrator, in one linearisation.
  constexpr int kMostIterations = 5;
  constexpr double kFar = 25, kAtTheNoise = 1.5;  // Variances of the runs' errors, before and after.
  std::size_t events = 0, smooth_events = 0;
  for (const Transition& transition : model.automaton.transitions) {
    events += transition.count;
    // The time of a sampled event has no derivative.
    smooth_events += transition.guard.empty() || transition.sampled ? 0 : transition.count;
  }
  const std::size_t factors = count_factors(model.automaton);
  if (!model.noisy || 10 * smooth_events <= 9 * events || factors == 0 || factors > kMostFactors) return model;

  const double steps = data.comm->sum(static_cast<double>(count_steps(data.series)));
  const auto visit = static_cast<std::size_t>(steps) / (events + 1) + 1;
  const std::size_t budget = kMostSteps / (factors + model.states + 1) / static_cast<std::size_t>(most_substeps(model));
  const std::vector<Series> runs = cut_runs(data.series, std::min(kEventsInShot * visit, budget));
  const PooledRuns sample = pool_runs(data, draw_runs(data, runs, budget, 0), 0, modes);
  std::vector<Shot> shots = shots_of(sample, 1 + visit / 16);
  if (shots.empty()) return model;
  // The rows that are left out still speak, through the covariances.
  const double prior = std::max(1 - static_cast<double>(count_steps(sample.data.series)) / steps, 0.0);

  Shooting shooting(model, sample.data, std::move(shots));
  shooting.step(false, prior);
  if (shooting.spread() > kFar) return model;
  for (int iteration = 1; shooting.step(true, prior) > static_cast<double>(factors) && iteration < kMostIterations;)
    ++iteration;
  return shooting.spread() < kAtTheNoise ? shooting.result() : model;
}

}  // namespace amore
