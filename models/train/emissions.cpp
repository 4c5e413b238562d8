#include "models/train/emissions.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace amore {
namespace {

using autodiff::Var;

/// In units of a typical change: about what single precision resolves.
constexpr float kLeastStepVariance = 1e-12F;
/// In units of the state's spread. Series that all start alike must not make another start impossible.
constexpr float kLeastFirstVariance = 1e-2F;
/// How much faster than a coefficient a log variance moves. It has further to go, and its errors cost less.
constexpr double kNoiseUnit = 3;
/// Of a random start's coefficients, in units of the noise.
constexpr double kRandomSpread = 0.3;

/// log(least + exp(x))
Var above(autodiff::Tape& tape, const Var& x, float least) {
  return affine(tape, softplus(tape, affine(tape, x, 1, -std::log(least))), 1, std::log(least));
}

}  // namespace

ModeEquations::ModeEquations(autodiff::Parameters& parameters, const Start& start, Random& random)
    : terms_(parameters.device(), start.units.terms()),
      rule_{.library = {.variables = static_cast<std::int32_t>(start.units.columns()),
                        .terms = static_cast<std::int32_t>(terms_.size()),
                        .term = terms_.data()},
            .scheme = step_scheme(start.given.model),
            .degrees_of_freedom = static_cast<float>(start.given.model.degrees_of_freedom)} {
  const ResidualScales scales = measure_residuals(start.given, start.data, start.units, start.sample);
  add_coefficients(parameters, start, scales, random);
  add_noise(parameters, scales.variance, start.plan);
}

void ModeEquations::add_coefficients(autodiff::Parameters& parameters, const Start& start, const ResidualScales& scales,
                                     Random& random) {
  const auto& [given, data, units, sample, plan] = start;
  const Model& model = given.model;
  std::vector<float> values;
  std::vector<autodiff::Treatment> treatments;
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    for (std::size_t m = 0; m < model.states; ++m) {
      for (std::size_t p = 0; p < model.library.size(); ++p) {
        const double coefficient = model.modes[k].coefficients(m, p);
        const bool frozen = (!given.frozen.empty() && given.frozen[k](m, p) != 0) || scales.term[p] == 0 ||
                            (coefficient == 0 && !plan.new_terms);
        // The change that moves the prediction by one standard deviation of the noise. In any larger unit, Adam's
        // first step would wreck an equation that the search has already got right to six digits.
        const double unit = frozen ? 0 : std::sqrt(scales.variance(k, m) + kLeastStepVariance) / scales.term[p];
        const double drawn = given.modes.empty() ? kRandomSpread * unit * random.normal() : 0;
        values.push_back(static_cast<float>(coefficient / units.coefficient(m, p) + drawn));
        treatments.push_back({.unit = static_cast<float>(unit * plan.coefficient_rate / plan.rate),
                              .l1 = frozen ? 0 : static_cast<float>(plan.sparsity / unit),
                              .decay = static_cast<float>(plan.decay.value_or(0))});
      }
    }
  }
  const autodiff::Shape shape{std::ssize(model.modes), static_cast<std::int64_t>(model.states),
                              std::ssize(units.terms())};
  coefficients_ = parameters.add(shape, values, treatments);
}

void ModeEquations::add_noise(autodiff::Parameters& parameters, const Matrix& variance, const TrainPlan& plan) {
  const std::size_t states = variance.cols();
  const auto log_of = [](double value) {
    return static_cast<float>(std::log(std::max(value - kLeastStepVariance, 1e-3 * kLeastStepVariance)));
  };
  // Half of the quietest mode's variance starts as shared, which leaves both parts free to grow.
  std::vector<double> shared(states);
  std::vector<float> values;
  for (std::size_t m = 0; m < states; ++m) {
    shared[m] = variance(0, m) / 2;
    for (std::size_t k = 1; k < variance.rows(); ++k) shared[m] = std::min(shared[m], variance(k, m) / 2);
    values.push_back(log_of(shared[m]));
  }
  std::vector<std::int32_t> layout;
  for (std::size_t k = 0; k < variance.rows(); ++k) {
    for (std::size_t m = 0; m < states; ++m) {
      layout.push_back(static_cast<std::int32_t>(m));
      layout.push_back(static_cast<std::int32_t>(values.size()));
      values.push_back(log_of(variance(k, m) - shared[m]));
    }
  }
  const auto unit = static_cast<float>(kNoiseUnit * plan.coefficient_rate / plan.rate);
  noise_ = parameters.add({std::ssize(values)}, values, {.unit = unit});
  noise_layout_ = {parameters.device(), layout, std::ssize(values)};
}

Var ModeEquations::log_likelihood(autodiff::Tape& tape, const Batch& batch) const {
  autodiff::Steps steps = rule_;
  steps.start = batch.start;
  steps.end = batch.end;
  steps.dt = batch.dt;
  const Var coefficients = coefficients_;
  const Var log_variance = gather(tape, above(tape, noise_, kLeastStepVariance), noise_layout_);
  return step_log_likelihood(tape, steps, coefficients, reshape(log_variance, coefficients.shape.with(-1, 2)));
}

void ModeEquations::write(const TrainUnits& units, Model& model) const {
  const std::vector<float> coefficients = coefficients_.values();
  auto trained = coefficients.begin();
  for (Mode& mode : model.modes) {
    for (std::size_t m = 0; m < model.states; ++m) {
      for (std::size_t p = 0; p < model.library.size(); ++p, ++trained) {
        // One that has not moved, such as a fixed one, keeps all its digits.
        double& coefficient = mode.coefficients(m, p);
        const double unit = units.coefficient(m, p);
        if (*trained != static_cast<float>(coefficient / unit)) coefficient = *trained * unit;
      }
    }
  }
  if (model.filtered()) return;  // training saw denoised values, which say nothing of the noise
  const std::vector<float> noise = noise_.values();
  for (std::size_t m = 0; m < model.states; ++m) {
    const auto variance = [&](std::size_t i) {
      return (kLeastStepVariance + std::exp(double{noise[i]})) * std::pow(units.change(m), 2);
    };
    model.measurement_variance[m] = variance(m) / 2;
    for (std::size_t k = 0; k < model.modes.size(); ++k) {
      model.modes[k].process_variance[m] = variance((1 + k) * model.states + m) / units.time();
    }
  }
}

FirstObservation::FirstObservation(autodiff::Parameters& parameters, const Sizes& sizes,
                                   const autodiff::Treatment& treatment)
    : sizes_(sizes), constant_term_(parameters.device(), std::array{amore_term{.kind = AMORE_TERM_ONE}}) {
  const auto [modes, states, steps, opening_row] = sizes;
  Array2<float> to_first_step(modes, steps * modes);
  for (std::int64_t k = 0; k < modes; ++k) to_first_step(k, opening_row * modes + k) = 1;
  to_first_step_ = {parameters.device(), {modes, steps * modes}, to_first_step.flat()};
  mean_ = parameters.add({modes, states, 1}, std::vector(modes * states, 0.0F), treatment);
  log_variance_ = parameters.add({modes, states, 2}, std::vector(modes * states * 2, 0.0F), treatment);
}

Var FirstObservation::log_likelihood(autodiff::Tape& tape, const Batch& batch) const {
  // A Gaussian is one unit step from the origin, under an equation that is a constant.
  const autodiff::Steps step{
      .library = {.variables = static_cast<std::int32_t>(sizes_.states), .terms = 1, .term = constant_term_.data()},
      .start = affine(tape, batch.first, 0),
      .end = batch.first,
      .dt = batch.opens};
  const Var score = step_log_likelihood(tape, step, mean_, above(tape, log_variance_, kLeastFirstVariance));
  return reshape(dense(tape, score, to_first_step_), {score.shape[0], sizes_.steps, sizes_.modes});
}

void FirstObservation::write(const TrainUnits& units, Model& model) const {
  const std::vector<float> mean = mean_.values();
  const std::vector<float> log_variance = log_variance_.values();
  for (std::size_t i = 0; i < mean.size(); ++i) {
    Mode& mode = model.modes[i / model.states];
    const std::size_t m = i % model.states;
    const double variance = 2 * kLeastFirstVariance + std::exp(log_variance[2 * i]) + std::exp(log_variance[2 * i + 1]);
    mode.first_mean[m] = units.centre()[m] + mean[i] * units.spread()[m];
    mode.first_variance[m] = variance * std::pow(units.spread()[m], 2);
  }
}

}  // namespace amore
