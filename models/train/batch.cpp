#include "models/train/batch.hpp"

#include <algorithm>
#include <limits>
#include <utility>
#include <vector>

#include "models/model/switching.hpp"
#include "models/train/steps.hpp"

namespace amore {
namespace {

template <class Function>
Batch each_array(const WindowArrays<autodiff::Constant>& a, Function function) {
  const auto of = [&](const autodiff::Constant& array) {
    return array.tensor() ? function(array.tensor()) : array.tensor();
  };
  return {of(a.start), of(a.end), of(a.dt), of(a.previous), of(a.known), of(a.first), of(a.opens)};
}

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
  StepEncoder encoder(start, data, units);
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
        const StepEncoder::Step step = encoder.encode(row, host.start.row(slot), host.end.row(slot));
        host.dt(slot, 0) = step.dt;
        if (known < 0) known = step.settled;
      }
      if (known < 0 || std::cmp_greater_equal(known, modes)) continue;
      std::ranges::fill(host.known.row(slot), -std::numeric_limits<float>::infinity());
      host.known(slot, known) = 0;
    }
  }
  if (std::ranges::all_of(host.known.flat(), [](float log_prior) { return log_prior == 0; })) host.known.resize_rows(0);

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

Batch DeviceWindows::draw(autodiff::Tape& tape, std::size_t count, std::uint64_t seed, const Communicator& comm) const {
  const std::int64_t population = arrays_.opens.tensor().shape[0];
  if (std::cmp_equal(count, population) && comm.size() == 1) return all();
  const std::size_t first = count * comm.rank() / comm.size();
  const autodiff::Choice choice{.rows = choose(tape, static_cast<std::int64_t>(count), population, seed).rows + first,
                                .count = static_cast<std::int64_t>(count * (comm.rank() + 1) / comm.size() - first)};
  return each_array(arrays_, [&](const autodiff::Tensor& array) { return take(tape, array, choice); });
}

}  // namespace amore
