#include "models/search/constants.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>
#include <utility>

#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/estimate/least_squares.hpp"
#include "models/inference/filter.hpp"

namespace amore {
namespace {

/// Without the digits that are far below its standard error, since a constant stands in its term's name.
double to_known_digits(double value, double error) {
  const double known = std::ceil(std::log10(std::abs(value) / error)) + 2;
  return std::stod(fmt::format("{:.{}g}", value, static_cast<int>(std::fmax(std::fmin(known, 15), 4))));
}

/// Levenberg-Marquardt on the filter's innovations. A dead time changes the data and a constant the kernel's program,
/// so the derivatives are forward differences.
class ConstantFitter {
 public:
  ConstantFitter(Candidate& candidate, bool final)
      : candidate_(candidate), model_(candidate.model), library_(model_.library.settings()) {
    const DataScales& scales = candidate.frame->scales;
    for (Constant& c : library_.constants) free_.push_back({&c.value, &c.standard_error, 0, c.min, c.max});
    for (std::size_t u = 0; u < model_.delays.size(); ++u) {
      Delay& delay = model_.delays[u];
      if (delay.time == 0 || !candidate.delay_is_free(u)) continue;
      free_.push_back({&delay.time, &delay.standard_error, scales.time_step, 0});
    }
    shared_ = free_.size();
    for (std::size_t k = 0; shared_ > 0 && k < candidate.size(); ++k) {
      Mode& mode = model_.modes[k];
      const Constraints& constraints = final ? candidate.prior.of(k) : candidate.prior.common;
      for (std::size_t i = 0; i < mode.coefficients.flat().size(); ++i) {
        if (mode.coefficients.flat()[i] == 0 || !constraints.flat()[i].free()) continue;
        free_.push_back({&mode.coefficients.flat()[i], &mode.standard_error.flat()[i], 0, constraints.flat()[i].min,
                         constraints.flat()[i].max});
        if (!final && constraints.flat()[i].kind == TermRule::Kind::allow)
          free_.back().penalty = term_penalty(model_.library, i % mode.coefficients.cols(), candidate.rows);
      }
      const Dataset& data = *candidate.frame->data;
      const auto runs = runs_in_mode(data, scales, candidate.segmentation.modes, static_cast<int>(k), scales.margin);
      runs_.push_back(draw_runs(data, cut_runs(runs, 400 * scales.stride), (final ? 32768 : 4096) * scales.stride, 0));
    }
  }

  bool run() {
    constexpr int kMostSteps = 10;
    if (shared_ == 0) return false;
    // A whole power of a negative number is defined, and none near it, so a difference from there would be no slope.
    for (Constant& c : library_.constants) {
      if (c.value == std::round(c.value))
        c.value = std::clamp(c.value * (c.value < c.max ? 1.000001 : 0.999999), c.min, c.max);
    }
    if (!model_.delays.empty()) candidate_.frame = std::make_shared<Frame>(*candidate_.frame);
    Innovations now = innovations(true);
    Matrix gram = normal_equations(now);
    do {
      for (int step = 0; step < kMostSteps && improve(gram, now); ++step) gram = normal_equations(now);
    } while (drop_a_term(gram, now));
    set_standard_errors(gram);
    for (Constant& c : library_.constants)
      c.value = std::clamp(to_known_digits(c.value, c.standard_error), c.min, c.max);
    apply_shared();
    return true;
  }

 private:
  struct Parameter {
    double* value;
    double* standard_error;
    double unit = 0;  ///< Its size, if not its own value.
    double min = -kInfinity, max = kInfinity;
    double penalty = 0;  ///< Of a term that may be dropped.
  };
  struct Innovations {
    std::vector<double> whitened;  ///< [cell]; NaN where there is none.
    double cost = 0;               ///< Minus twice the log-likelihood under a Student-t.
  };

  void apply_shared() {
    if (!library_.constants.empty()) model_.library = Library(model_.library.variables(), library_);
    if (!model_.delays.empty()) candidate_.frame->delay_inputs(model_);
    samples_.clear();
    for (const std::vector<Series>& runs : runs_) samples_.push_back(pooled(*candidate_.frame->data, runs));
  }

  Innovations innovations(bool shared_moved) {
    constexpr double kHopeless = 100;  // As where noise takes a state out of a term's domain.
    if (shared_moved) apply_shared();
    Innovations found;
    for (std::size_t k = 0; k < samples_.size(); ++k) {
      if (candidate_.fits[k].normal.steps == 0 || samples_[k].series.empty()) continue;
      KernelSystem system(model_, k);
      system.measurement_variance = candidate_.fits[k].noise.measurement;
      system.process_variance = candidate_.fits[k].noise.process;
      const Windows windows(model_, samples_[k], samples_[k].series);
      amore_innovation_call call = filter_call(model_, system, samples_[k], windows);
      call.rows_are_states = 0;
      call.gate = gate(model_.recorded());
      std::vector<double> error(windows.places * model_.states), variance = error;
      run_innovations(candidate_.frame->device, call, {.innovation = error.data(), .variance = variance.data()});
      for (std::size_t i = 0; i < error.size(); ++i) {
        const double z = error[i] / std::sqrt(variance[i]);
        found.whitened.push_back(std::abs(z) < kHopeless ? z : kUnknown);
        if (std::isnan(error[i])) continue;
        found.cost += (kDegreesOfFreedom + 1) * std::log1p(std::fmin(z * z, kHopeless * kHopeless) / kDegreesOfFreedom);
      }
    }
    return found;
  }

  /// [parameter + 1, parameter + 1], by the Student-t's weights. The parameters before the `first` are held.
  Matrix normal_equations(const Innovations& now, std::size_t first = 0) {
    Matrix rows(now.whitened.size(), free_.size() + 1);
    for (std::size_t j = free_.size(); j-- > first;) {  // The coefficients first, since they leave the data as it is.
      double& value = *free_[j].value;
      const double origin = value, size = std::max(std::abs(value), free_[j].unit);
      const double step = 1e-7 * (size > 0 ? size : 1) * (value < free_[j].max ? 1 : -1);
      value += step;
      const Innovations moved = innovations(j < shared_);
      value = origin;
      for (std::size_t i = 0; i < rows.rows(); ++i) rows(i, j) = (now.whitened[i] - moved.whitened[i]) / step;
    }
    for (std::size_t i = 0; i < rows.rows(); ++i) {
      const double z = rows(i, free_.size()) = now.whitened[i];
      const double weight = std::sqrt((kDegreesOfFreedom + 1) / (kDegreesOfFreedom + z * z));
      for (double& entry : rows.row(i)) entry = std::isfinite(entry * weight) ? entry * weight : 0;
    }
    Matrix gram(rows.cols(), rows.cols());
    add_gram(rows.flat(), gram);
    return gram;
  }

  /// Takes a step if one lowers the cost, and returns whether it gained enough to go on.
  bool improve(const Matrix& gram, Innovations& now) {
    std::vector<double> origin;
    for (const Parameter& parameter : free_) origin.push_back(*parameter.value);
    for (const double damping : {0.0, 1e-4, 1e-2, 1.0}) {
      Matrix damped = gram;
      for (std::size_t j = 0; j < free_.size(); ++j) damped(j, j) *= 1 + damping;
      Matrix step = solve_dense(damped, free_.size());
      for (std::size_t j = 0; j < shared_; ++j) {  // One that presses against its bound is held there.
        if (origin[j] != (step(0, j) > 0 ? free_[j].max : free_[j].min)) continue;
        damped(j, j) *= 1e20;
        step = solve_dense(damped, free_.size());
      }
      for (std::size_t j = 0; j < free_.size(); ++j) {
        if (std::isfinite(step(0, j))) *free_[j].value = std::clamp(origin[j] + step(0, j), free_[j].min, free_[j].max);
      }
      Innovations next = innovations(true);
      if (!(next.cost < now.cost)) follow_valley(next);
      if (next.cost < now.cost) return std::exchange(now, std::move(next)).cost - now.cost > 0.1 + 1e-4 * now.cost;
    }
    for (std::size_t j = 0; j < free_.size(); ++j) *free_[j].value = origin[j];
    return false;
  }

  /// The best coefficients lie along a curve as the constants move, and a straight step leaves it. This steps back on.
  void follow_valley(Innovations& there) {
    Matrix gram = normal_equations(there, shared_);
    for (std::size_t j = 0; j < shared_; ++j) gram(j, j) = 1;
    const Matrix step = solve_dense(gram, free_.size());
    for (std::size_t j = shared_; j < free_.size(); ++j) {
      if (std::isfinite(step(0, j)))
        *free_[j].value = std::clamp(*free_[j].value + step(0, j), free_[j].min, free_[j].max);
    }
    there = innovations(false);
  }

  /// A false term can make up for a constant that is off, and then seems needed for as long as that constant is held.
  bool drop_a_term(Matrix& gram, Innovations& now) {
    const LeastSquares problem(gram, free_.size(), free_.size());
    std::vector<std::size_t> all(free_.size());
    std::iota(all.begin(), all.end(), 0);
    const std::vector<double> variances = problem.solve(all).variances;
    const auto worth = [&](std::size_t j) {
      const double gain = std::pow(*free_[j].value * problem.length(j), 2) / variances[j] / candidate_.inflation();
      return free_[j].penalty > 0 && std::isfinite(gain) ? gain / free_[j].penalty : kInfinity;
    };
    const std::size_t weakest = std::ranges::min(all, {}, worth);
    if (worth(weakest) >= 1) return false;
    *free_[weakest].value = *free_[weakest].standard_error = 0;
    free_.erase(free_.begin() + static_cast<std::ptrdiff_t>(weakest));
    gram = normal_equations(now = innovations(true));
    return true;
  }

  void set_standard_errors(const Matrix& gram) {
    const double inflation = candidate_.inflation();
    const LeastSquares problem(gram, free_.size(), free_.size());
    std::vector<std::size_t> order(free_.size());  // With the shared ones last.
    std::iota(order.rbegin(), order.rend(), 0);
    const std::vector<double> joint = problem.solve(order).variances;
    const std::vector<double> alone = problem.solve(std::span(order).first(order.size() - shared_)).variances;
    for (std::size_t i = 0; i < order.size(); ++i) {
      double& error = *free_[order[i]].standard_error;
      const double scale = inflation / std::pow(problem.length(order[i]), 2);
      error =
          std::sqrt(i < alone.size() ? error * error + scale * std::max(joint[i] - alone[i], 0.0) : scale * joint[i]);
    }
  }

  Candidate& candidate_;
  Model& model_;
  LibrarySettings library_;
  std::vector<Parameter> free_;
  std::size_t shared_ = 0;                 ///< The leading parameters: the constants, and the dead times.
  std::vector<std::vector<Series>> runs_;  ///< [mode]: this rank's part of the sample.
  std::vector<Dataset> samples_;           ///< [mode]
};

}  // namespace

bool fit_constants(Candidate& candidate, bool final) { return ConstantFitter(candidate, final).run(); }

}  // namespace amore
