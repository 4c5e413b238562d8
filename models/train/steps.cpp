#include "models/train/steps.hpp"

#include <algorithm>

namespace amore {

StepEncoder::StepEncoder(const TrainStart& start, const Dataset& data, const TrainUnits& units)
    : model_(start.model),
      modes_(start.modes),
      data_(data),
      units_(units),
      flow_(start.model),
      after_(data.values.cols()),
      predicted_(data.values.cols()),
      change_(model_.states),
      rate_before_(model_.states),
      rate_after_(model_.states) {}

StepEncoder::Step StepEncoder::encode(std::size_t row, std::span<float> start, std::span<float> end) {
  const auto before = data_.values.row(row - 1);
  const double dt = data_.time[row] - data_.time[row - 1];
  for (std::size_t v = 0; v < after_.size(); ++v) {
    after_[v] = v >= model_.states && model_.integrator.of(v - model_.states) == Between::hold ? before[v]
                                                                                               : data_.values(row, v);
  }
  for (std::size_t m = 0; m < model_.states; ++m) change_[m] = after_[m] - before[m];
  const int mode = modes_.empty() ? -1 : modes_[row];
  if (mode >= 0 && !correct(mode, before, dt)) return {.settled = mode};
  return {.dt = units_.encode({before, after_, change_, dt}, start, end)};
}

bool StepEncoder::correct(std::size_t mode, std::span<const double> before, double dt) {
  constexpr double kFarSquared = 25;  // in variances
  std::ranges::copy(before, predicted_.begin());
  flow_.step(mode, dt, {&model_.integrator, before.subspan(model_.states), std::span(after_).subspan(model_.states)},
             predicted_);
  for (std::size_t m = 0; model_.degrees_of_freedom > 0 && m < model_.states; ++m) {
    const double variance = 2 * model_.measurement_variance[m] + model_.modes[mode].process_variance[m] * dt;
    const double residual = after_[m] - predicted_[m];
    if (!(residual * residual <= kFarSquared * variance)) return false;
  }
  if (model_.integrator.scheme == Integrator::Scheme::euler) return true;  // the kernel's own rule
  flow_.rate(mode, before, rate_before_);
  flow_.rate(mode, after_, rate_after_);
  for (std::size_t m = 0; m < model_.states; ++m) {
    change_[m] = after_[m] - predicted_[m] + dt * (rate_before_[m] + rate_after_[m]) / 2;
  }
  return true;
}

}  // namespace amore
