#include "models/automaton/trajectory.hpp"

#include <algorithm>
#include <cmath>

#include "core/statistics.hpp"

namespace amore {

Trajectory::Trajectory(const Model& model, const Dataset& data) : model_(model), data_(data), flow_(model) {}

bool Trajectory::usable(const Series& series, std::size_t row) const {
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

TimedPoint Trajectory::at_row(const Series& series, std::size_t row) const {
  const std::span<const double> values = data_.values.row(row);
  return {series, static_cast<double>(row), {values.begin(), values.end()}};
}

TimedPoint Trajectory::carry(TimedPoint timed, std::size_t mode, double position) {
  position = std::clamp(position, static_cast<double>(timed.series.begin), static_cast<double>(timed.series.end() - 1));
  while (std::abs(position - timed.position) > 0) {
    const bool forwards = position > timed.position;
    const double left = forwards ? std::floor(timed.position) : std::ceil(timed.position) - 1;
    const double next = std::clamp(position, left, left + 1);
    const auto row = static_cast<std::size_t>(left);
    const InputPath inputs = inputs_into(model_, data_, row + 1).part(timed.position - left, next - left);
    flow_.step(mode, (next - timed.position) * inputs.dt, inputs, timed.point);
    inputs.arrive(std::span(timed.point).subspan(model_.states));
    timed.position = next;
  }
  return timed;
}

TimedPoint Trajectory::settle(const Series& series, std::size_t mode, std::size_t first, std::size_t last) {
  const auto towards_last = [&](std::size_t row) { return row < last ? row + 1 : row - 1; };
  while (first != last && !usable(series, first)) first = towards_last(first);
  TimedPoint timed = at_row(series, first);
  double seen = 1;
  for (std::size_t row = first; row != last;) {
    row = towards_last(row);
    timed = carry(std::move(timed), mode, static_cast<double>(row));
    if (!usable(series, row)) continue;
    seen += 1;
    for (std::size_t m = 0; m < model_.states; ++m) timed.point[m] += (data_.values(row, m) - timed.point[m]) / seen;
  }
  return std::ranges::all_of(timed.point, [](double value) { return std::isfinite(value); }) ? timed
                                                                                             : at_row(series, last);
}

double Trajectory::position_after(const Series& series, std::size_t row, double time) const {
  const auto since = [&](std::size_t other) { return data_.time[other] - data_.time[row]; };
  std::size_t left = row;
  while (left > series.begin && since(left) > time) --left;
  while (left + 1 < series.end() && since(left + 1) < time) ++left;
  const double step = left + 1 < series.end() ? since(left + 1) - since(left) : 0;
  return static_cast<double>(left) + (step > 0 ? std::max(0.0, time - since(left)) / step : 0);
}

std::vector<double> Trajectory::rate(std::size_t mode, const TimedPoint& timed) {
  std::vector<double> rate(model_.states);
  flow_.rate(mode, timed.point, rate);
  return rate;
}

double Trajectory::deviation(std::size_t mode, std::size_t state, double dt) const {
  return std::sqrt(2 * model_.measurement_variance[state] + model_.modes[mode].process_variance[state] * dt);
}

std::vector<double> features_at(const Library& library, const TimedPoint& timed) {
  std::vector<double> features(library.size());
  library.evaluate(timed.point, features);
  return features;
}

double median_of(std::vector<double> values) {
  std::ranges::replace_if(
      values, [](double value) { return std::isnan(value); }, kInfinity);
  return quantile(values, 0.5);
}

}  // namespace amore
