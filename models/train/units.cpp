#include "models/train/units.hpp"

#include <algorithm>
#include <cmath>

#include "core/statistics.hpp"

namespace amore {
namespace {

/// The most that a scaled term, change or dt may be, so that squared residuals over tiny variances stay within a float.
constexpr double kLargestScaled = 1e6;

/// A size that spikes do not move. It is positive even if most values are 0, or all.
double typical_size(std::span<double> values) {
  for (double& value : values) value = std::isfinite(value) ? std::abs(value) : 0;
  for (const double share : {0.9, 0.99, 1.0}) {
    if (const double size = quantile(values, share); size > 0) return size;
  }
  return 1;
}

template <class Value>
std::vector<double> over_rows(std::span<const std::size_t> rows, Value value) {
  std::vector<double> values(rows.size());
  std::ranges::transform(rows, values.begin(), value);
  return values;
}

}  // namespace

TrainUnits::TrainUnits(const Model& model, const Dataset& data, std::span<const std::size_t> sample)
    : model_(model), features_(model.library.size()) {
  measure_variables(data, sample);
  translate_library(data, sample);
}

std::size_t TrainUnits::columns_for(const Model& model) {
  const auto own_column = [](const Term& term) { return term.kind > Term::Kind::product; };
  return model.states + model.library.variables().size() + std::ranges::count_if(model.library.terms(), own_column);
}

void TrainUnits::measure_variables(const Dataset& data, std::span<const std::size_t> sample) {
  auto steps = over_rows(sample, [&](std::size_t row) { return data.time[row] - data.time[row - 1]; });
  time_ = quantile(steps, 0.5);
  for (std::size_t v = 0; v < data.values.cols(); ++v) {
    auto values = over_rows(sample, [&](std::size_t row) { return data.values(row, v); });
    const double low = quantile(values, 0.02);
    const double high = quantile(values, 0.98);
    const double centre = quantile(values, 0.5);
    for (double& value : values) value -= centre;
    centre_.push_back(centre);
    // That range spans four standard deviations of a Gaussian.
    spread_.push_back(high > low ? (high - low) / 4 : typical_size(values));
    const double magnitude = std::max(std::abs(low), std::abs(high));
    magnitude_.push_back(magnitude > 0 ? magnitude : spread_.back());
    if (v >= model_.states) continue;
    auto changes = over_rows(sample, [&](std::size_t row) { return data.values(row, v) - data.values(row - 1, v); });
    change_.push_back(typical_size(changes));
  }
}

void TrainUnits::translate_library(const Dataset& data, std::span<const std::size_t> sample) {
  const Library& library = model_.library;
  auto next_column = static_cast<std::int32_t>(model_.states + library.variables().size());
  for (const Term& term : library.terms()) {
    const auto variable = static_cast<std::int32_t>(model_.states + term.variable);
    if (term.kind == Term::Kind::one) {
      terms_.push_back({.kind = AMORE_TERM_ONE});
      term_.push_back(1);
    } else if (term.kind == Term::Kind::variable) {
      terms_.push_back({.kind = AMORE_TERM_VARIABLE, .variable = variable});
      term_.push_back(magnitude_[term.variable]);
    } else if (term.kind == Term::Kind::product) {
      terms_.push_back(
          {.kind = AMORE_TERM_PRODUCT, .variable = variable, .parent = static_cast<std::int32_t>(term.parent)});
      term_.push_back(term_[term.parent] * magnitude_[term.variable]);
    } else {
      precomputed_.push_back(terms_.size());
      terms_.push_back({.kind = AMORE_TERM_VARIABLE, .variable = next_column++});
      term_.push_back(1);
    }
  }
  largest_variable_ = std::pow(kLargestScaled, 1.0 / std::max(1, library.settings().degree));

  if (precomputed_.empty()) return;
  Matrix values(precomputed_.size(), sample.size());
  for (std::size_t n = 0; n < sample.size(); ++n) {
    library.evaluate(data.values.row(sample[n]), features_);
    for (std::size_t i = 0; i < precomputed_.size(); ++i) values(i, n) = features_[precomputed_[i]];
  }
  for (std::size_t i = 0; i < precomputed_.size(); ++i) term_[precomputed_[i]] = typical_size(values.row(i));
}

void TrainUnits::encode_point(std::span<const double> point, std::span<float> columns) const {
  auto column = columns.begin() + static_cast<std::ptrdiff_t>(model_.states);
  for (std::size_t v = 0; v < point.size(); ++v) *column++ = static_cast<float>(point[v] / magnitude_[v]);
  if (!precomputed_.empty()) model_.library.evaluate(point, features_);
  for (const std::size_t p : precomputed_) {
    // An expression may leave its domain on rows where no mode uses it, so that must not cost the step.
    const double scaled = std::isnan(features_[p]) ? 0 : features_[p] / term_[p];
    *column++ = static_cast<float>(std::clamp(scaled, -kLargestScaled, kLargestScaled));
  }
}

float TrainUnits::encode(const Step& step, std::span<float> start, std::span<float> end) const {
  bool tame = step.dt <= kLargestScaled * time_;
  for (std::size_t v = 0; v < magnitude_.size(); ++v) {
    tame = tame && std::max(std::abs(step.before[v]), std::abs(step.after[v])) <= largest_variable_ * magnitude_[v];
    tame = tame && (v >= model_.states || std::abs(step.change[v]) <= kLargestScaled * change_[v]);
  }
  if (!tame) return 0;
  for (std::size_t m = 0; m < model_.states; ++m) {
    start[m] = 0;
    end[m] = static_cast<float>(step.change[m] / change_[m]);
  }
  encode_point(step.before, start);
  encode_point(step.after, end);
  return static_cast<float>(step.dt / time_);
}

}  // namespace amore
