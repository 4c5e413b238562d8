#include "models/train/units.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "core/random.hpp"
#include "core/statistics.hpp"

namespace amore {
namespace {

/// The most that a scaled term, change or dt may be, so that squared residuals over tiny variances stay within a float.
constexpr double kLargestScaled = 1e6;
constexpr std::size_t kSampledSteps = 8192;

/// A size that spikes do not move. It is positive even if most values are 0, or all.
double typical_size(std::span<double> values) {
  for (double& value : values) value = std::isfinite(value) ? std::abs(value) : 0;
  for (const double share : {0.9, 0.99, 1.0}) {
    if (const double size = quantile(values, share); size > 0) return size;
  }
  return 1;
}

}  // namespace

TrainUnits::TrainUnits(const Model& model, const Dataset& data)
    : term(model.library.size()),
      largest_variable(std::pow(kLargestScaled, 1.0 / std::max(1, model.library.settings().degree))) {
  Random random(0);
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      if ((sample.empty() || random.below(data.rows()) < kSampledSteps) && data.has_step(row)) sample.push_back(row);
    }
  }
  std::vector<double> values(sample.size());
  const auto sampled = [&](auto value) {
    std::ranges::transform(sample, values.begin(), value);
    return std::span(values);
  };
  time = quantile(sampled([&](std::size_t row) { return data.time[row] - data.time[row - 1]; }), 0.5);
  for (std::size_t v = 0; v < data.values.cols(); ++v) {
    centre.push_back(quantile(sampled([&](std::size_t row) { return data.values(row, v); }), 0.5));
    const double low = quantile(values, 0.02), high = quantile(values, 0.98);  // Four deviations of a Gaussian apart.
    for (double& value : values) value -= centre[v];
    spread.push_back(high > low ? (high - low) / 4 : typical_size(values));
    magnitude.push_back(high != 0 || low != 0 ? std::max(-low, high) : spread[v]);
    if (v >= model.states) continue;
    change.push_back(
        typical_size(sampled([&](std::size_t row) { return data.values(row, v) - data.values(row - 1, v); })));
  }

  model.library.evaluate(magnitude, term);
  Matrix features(0, term.size());
  for (std::size_t p = 0; p < term.size(); ++p) {
    if (model.library.terms()[p].kind <= Term::Kind::product) continue;
    for (std::size_t n = features.rows(); n < sample.size(); ++n) {
      features.resize_rows(n + 1);
      model.library.evaluate(data.values.row(sample[n]), features.row(n));
    }
    for (std::size_t n = 0; n < sample.size(); ++n) values[n] = features(n, p);
    term[p] = typical_size(values);
  }
}

bool TrainUnits::holds(const Dataset& data, std::size_t row) const {
  bool tame = data.has_step(row) && data.time[row] - data.time[row - 1] <= kLargestScaled * time;
  for (std::size_t v = 0; v < magnitude.size(); ++v) {
    const double before = data.values(row - 1, v), after = data.values(row, v);
    tame = tame && std::max(std::abs(before), std::abs(after)) <= largest_variable * magnitude[v];
    tame = tame && (v >= change.size() || std::abs(after - before) <= kLargestScaled * change[v]);
  }
  return tame;
}

void TrainUnits::scale_terms(std::span<double> features) const {
  // An expression may leave its domain on rows where no mode uses it, so that must not cost the step.
  for (std::size_t p = 0; p < term.size(); ++p) {
    features[p] = std::isnan(features[p]) ? 0 : std::clamp(features[p] / term[p], -kLargestScaled, kLargestScaled);
  }
}

double StepMoments::mean_square(const TrainUnits& units, std::size_t state, std::span<const double> coefficients,
                                double observed) const {
  const auto size = static_cast<Eigen::Index>(gram.rows());
  Eigen::VectorXd weight = Eigen::VectorXd::Zero(size);
  for (std::size_t p = 0; p < coefficients.size(); ++p)
    weight.data()[p] = coefficients[p] / units.coefficient(state, p);
  weight.data()[units.term.size() + state] = -observed;
  return weight.dot(Eigen::MatrixXd::Map(gram.flat().data(), size, size) * weight) * std::pow(units.change[state], 2);
}

std::vector<StepMoments> step_moments(const Model& model, std::span<const int> modes, const Dataset& data,
                                      const TrainUnits& units) {
  const std::size_t terms = model.library.size(), size = terms + model.states;
  std::vector<Matrix> steps(model.modes.size() + 1, Matrix(0, size));
  std::vector<double> z(size);
  for (const std::size_t row : units.sample) {
    if (!units.holds(data, row)) continue;
    model.library.evaluate(data.values.row(row - 1), std::span(z).first(terms));
    units.scale_terms(z);
    for (std::size_t p = 0; p < terms; ++p) z[p] *= (data.time[row] - data.time[row - 1]) / units.time;
    for (std::size_t m = 0; m < model.states; ++m) {
      z[terms + m] = (data.values(row, m) - data.values(row - 1, m)) / units.change[m];
    }
    steps.back().append_row(z);
    if (!modes.empty() && modes[row] >= 0) steps[modes[row]].append_row(z);
  }
  std::vector<StepMoments> moments;
  for (const Matrix& own : steps) {
    const auto by_step = Eigen::MatrixXd::Map(own.flat().data(), std::ssize(z), static_cast<Eigen::Index>(own.rows()));
    StepMoments& mean = moments.emplace_back(StepMoments{static_cast<double>(own.rows()), Matrix(size, size)});
    Eigen::MatrixXd::Map(mean.gram.flat().data(), std::ssize(z), std::ssize(z)) =
        by_step * by_step.transpose() / std::max(mean.steps, 1.0);
  }
  return moments;
}

}  // namespace amore
