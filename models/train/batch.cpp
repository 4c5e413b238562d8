#include "models/train/batch.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "models/flow.hpp"
#include "models/switching.hpp"

namespace amore {
namespace {

template <class Function>
Batch each_array(const WindowArrays<autodiff::Constant>& a, Function function) {
  const auto of = [&](const autodiff::Constant& array) {
    return array.tensor() ? function(array.tensor()) : array.tensor();
  };
  return {of(a.start), of(a.end), of(a.dt), of(a.previous), of(a.known), of(a.first), of(a.opens)};
}

/// Finds the steps that have a switch inside, and so fit no mode. A Student-t would give each of them to the noisier
/// mode, and the network would learn a guard that is off by half a step; so they keep the search's mode instead.
class StraddlingSteps {
 public:
  StraddlingSteps(const TrainStart& start, const Dataset& data) : start_(start), data_(data), flow_(start.model) {}

  /// `row` ends a step.
  bool contains(std::size_t row) {
    constexpr double kFarSquared = 25;  // in variances
    const Model& model = start_.model;
    const std::span<const int> modes = start_.modes;
    if (modes.empty() || modes[row] < 0 || model.degrees_of_freedom == 0) return false;
    if (modes[row - 1] == modes[row] && (row + 1 == modes.size() || modes[row + 1] == modes[row])) return false;
    const double dt = data_.time[row] - data_.time[row - 1];
    const auto end = data_.values.row(row);
    point_.assign(data_.values.row(row - 1).begin(), data_.values.row(row - 1).end());
    flow_.step(modes[row], dt, end.subspan(model.states), point_);
    for (std::size_t m = 0; m < model.states; ++m) {
      const double variance = 2 * model.measurement_variance[m] + model.modes[modes[row]].process_variance[m] * dt;
      if (std::pow(end[m] - point_[m], 2) > kFarSquared * variance) return true;
    }
    return false;
  }

 private:
  const TrainStart& start_;
  const Dataset& data_;
  Flow flow_;
  std::vector<double> point_;
};

}  // namespace

DeviceWindows::DeviceWindows(autodiff::Device& device, const Source& source, std::span<const TrainWindow> windows)
    : mean_length_(static_cast<double>(count_rows(windows)) / static_cast<double>(windows.size())) {
  const auto& [start, data, units, length] = source;
  const std::size_t modes = start.model.modes.size();
  const std::size_t slots = windows.size() * length;
  WindowArrays<Array2<float>> host{.start = {slots, units.columns()},
                                   .end = {slots, units.columns()},
                                   .dt = {slots, 1},
                                   .previous = {slots, data.values.cols()},
                                   .known = {slots, modes},
                                   .first = {windows.size(), data.states.size()},
                                   .opens = {windows.size(), 1}};
  const auto standardise_row = [&source](std::size_t row, std::span<float> out) {
    for (std::size_t v = 0; v < out.size(); ++v) {
      out[v] = static_cast<float>(
          standardise(source.data.values(row, v), source.units.centre()[v], source.units.spread()[v]));
    }
  };
  StraddlingSteps straddling(start, data);
  for (std::size_t w = 0; w < windows.size(); ++w) {
    const TrainWindow& window = windows[w];
    standardise_row(window.begin, host.first.row(w));
    host.opens(w, 0) = window.opens_series && data.complete(window.begin) ? 1 : 0;
    for (std::size_t t = 0; t < window.length; ++t) {
      const std::size_t row = window.begin + t;
      const std::size_t slot = w * length + t;
      if (t > 0) standardise_row(row - 1, host.previous.row(slot));
      int known = data.known_modes.empty() ? -1 : data.known_modes[row];
      if (window.has_step(data, t)) {
        if (!straddling.contains(row)) {
          host.dt(slot, 0) = units.encode(row, host.start.row(slot), host.end.row(slot));
        } else if (known < 0) {
          known = start.modes[row];
        }
      }
      if (known < 0 || std::cmp_greater_equal(known, modes)) continue;
      std::ranges::fill(host.known.row(slot), -std::numeric_limits<float>::infinity());
      host.known(slot, known) = 0;
    }
  }
  if (std::ranges::all_of(host.known.flat(), [](float log_prior) { return log_prior == 0; })) host.known = {};

  const auto count = std::ssize(windows);
  const auto steps = static_cast<std::int64_t>(length);
  const auto upload = [&](const Array2<float>& array, autodiff::Shape shape) {
    shape.append(static_cast<std::int64_t>(array.cols()));
    return array.empty() ? autodiff::Constant() : autodiff::Constant(device, shape, array.flat());
  };
  arrays_ = {.start = upload(host.start, {count, steps}),
             .end = upload(host.end, {count, steps}),
             .dt = {device, {count, steps}, host.dt.flat()},
             .previous = upload(host.previous, {count, steps}),
             .known = upload(host.known, {count, steps}),
             .first = upload(host.first, {count}),
             .opens = {device, {count}, host.opens.flat()}};
}

Batch DeviceWindows::all() const {
  return each_array(arrays_, [](const autodiff::Tensor& array) { return array; });
}

Batch DeviceWindows::draw(autodiff::Tape& tape, std::size_t count, std::uint64_t seed) const {
  const std::int64_t population = arrays_.opens.tensor().shape[0];
  if (std::cmp_greater_equal(count, population)) return all();
  const autodiff::Choice choice = choose(tape, static_cast<std::int64_t>(count), population, seed);
  return each_array(arrays_, [&](const autodiff::Tensor& array) { return take(tape, array, choice); });
}

}  // namespace amore
