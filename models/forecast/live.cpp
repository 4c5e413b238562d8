#include "models/forecast/live.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/error.hpp"
#include "core/statistics.hpp"

namespace amore {

LiveFilter::LiveFilter(const Model& model) : model_(model), filter_(model) {
  reading_.next.resize(model.recorded());
  restart();
}

void LiveFilter::restart() {
  filter_.restart();
  time_ = -std::numeric_limits<double>::infinity();
  step_ = model_.time_step;
}

const Reading& LiveFilter::push(double time, std::span<const double> states, std::span<const double> inputs) {
  if (!std::isfinite(time)) throw InputError("the time is not a number");
  if (time < time_) throw InputError(fmt::format("the time falls from {} to {}", time_, time));
  if (std::isfinite(time_) && time > time_) step_ = time - time_;
  time_ = time;

  filter_.predict(time, inputs);
  filter_.update(states);
  const std::span<const double> modes = filter_.modes();
  reading_.mode = static_cast<int>(std::ranges::max_element(modes) - modes.begin());
  reading_.probabilities.assign(modes.begin(), modes.end());
  reading_.surprise = filter_.surprise();

  filter_.predict(time + step_, inputs);
  for (std::size_t m = 0; m < reading_.next.size(); ++m) {
    const double next = filter_.quantile(m, 0.5);
    reading_.next[m] = next + model_.wrap(m).inside(next);
  }
  return reading_;
}

}  // namespace amore
