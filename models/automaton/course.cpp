#include "models/automaton/course.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "models/automaton/stepper.hpp"

namespace amore {

Course::Course(const Model& model, const Dataset& data)
    : model_(model), data_(data), flow_(model), inputs_(model.input_names().size()) {}

bool Course::usable(const Series& series, std::size_t row) const {
  if (!data_.complete(row)) return false;
  if (row < series.begin + 2 || row + 2 >= series.end()) return true;
  for (std::size_t m = 0; m < model_.states; ++m) {
    const auto apart = [&](std::size_t a, std::size_t b) { return std::abs(data_.values(a, m) - data_.values(b, m)); };
    const double usual = apart(row - 2, row - 1) + apart(row - 1, row + 1) + apart(row + 1, row + 2);
    const double limit = 2 * usual + kBeyondNoise * deviation(0, m, model_.time_step);
    if (std::min(apart(row, row - 1), apart(row, row + 1)) > limit) return false;
  }
  return true;
}

Fix Course::at_row(const Series& series, std::size_t row) const {
  const std::span<const double> values = data_.values.row(row);
  return {series, static_cast<double>(row), {values.begin(), values.end()}};
}

Fix Course::carry(Fix fix, std::size_t mode, double position) {
  position = std::clamp(position, static_cast<double>(fix.series.begin), static_cast<double>(fix.series.end() - 1));
  const std::span<double> inputs = std::span(fix.point).subspan(model_.states);
  while (std::abs(position - fix.position) > 0) {
    const bool forwards = position > fix.position;
    const double left = forwards ? std::floor(fix.position) : std::ceil(fix.position) - 1;
    const double next = std::clamp(position, left, left + 1);
    const auto row = static_cast<std::size_t>(left);
    inputs_between(model_.integrator, data_.values.row(row).subspan(model_.states),
                   data_.values.row(row + 1).subspan(model_.states), next - left, inputs_);
    for (std::size_t i = 0; i < inputs.size(); ++i) {
      if (!std::isfinite(inputs_[i])) inputs_[i] = inputs[i];
      // A held input is that of the step's earlier row, whichever way it is crossed.
      if (model_.integrator.hold_inputs && !forwards) inputs[i] = inputs_[i];
    }
    flow_.step(mode, (next - fix.position) * (data_.time[row + 1] - data_.time[row]), inputs_, fix.point);
    fix.position = next;
  }
  return fix;
}

Fix Course::settle(const Series& series, std::size_t mode, std::size_t first, std::size_t last) {
  const auto towards_last = [&](std::size_t row) { return row < last ? row + 1 : row - 1; };
  while (first != last && !usable(series, first)) first = towards_last(first);
  Fix fix = at_row(series, first);
  double seen = 1;
  for (std::size_t row = first; row != last;) {
    row = towards_last(row);
    fix = carry(std::move(fix), mode, static_cast<double>(row));
    if (!usable(series, row)) continue;
    seen += 1;
    for (std::size_t m = 0; m < model_.states; ++m) fix.point[m] += (data_.values(row, m) - fix.point[m]) / seen;
  }
  return std::ranges::all_of(fix.point, [](double value) { return std::isfinite(value); }) ? fix : at_row(series, last);
}

double Course::position_after(const Series& series, std::size_t row, double time) const {
  const auto since = [&](std::size_t other) { return data_.time[other] - data_.time[row]; };
  std::size_t left = row;
  while (left > series.begin && since(left) > time) --left;
  while (left + 1 < series.end() && since(left + 1) < time) ++left;
  const double step = left + 1 < series.end() ? since(left + 1) - since(left) : 0;
  return static_cast<double>(left) + (step > 0 ? std::max(0.0, time - since(left)) / step : 0);
}

std::vector<double> Course::features(const Fix& fix) const {
  std::vector<double> features(model_.library.size());
  model_.library.evaluate(fix.point, features);
  return features;
}

std::vector<double> Course::rate(std::size_t mode, const Fix& fix) {
  std::vector<double> rate(model_.states);
  flow_.rate(mode, fix.point, rate);
  return rate;
}

double Course::deviation(std::size_t mode, std::size_t state, double dt) const {
  return std::sqrt(2 * model_.measurement_variance[state] + model_.modes[mode].process_variance[state] * dt);
}

double median_of(std::vector<double> values) {
  std::ranges::replace_if(
      values, [](double value) { return std::isnan(value); }, std::numeric_limits<double>::infinity());
  const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
  std::ranges::nth_element(values, middle);
  return *middle;
}

}  // namespace amore
