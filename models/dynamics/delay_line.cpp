#include "models/dynamics/delay_line.hpp"

#include <algorithm>
#include <cmath>

#include "core/statistics.hpp"

namespace amore {

DelayLine::DelayLine(const Model& model)
    : model_(model), past_(model.measured_inputs().size()), felt_(model.input_names().size()) {}

void DelayLine::restart() {
  for (auto& samples : past_) samples.clear();
}

void DelayLine::push(double time, std::span<const double> inputs) {
  for (std::size_t u = 0; u < past_.size(); ++u) {
    std::deque<Sample>& samples = past_[u];
    if (std::isfinite(inputs[u])) samples.push_back({time, inputs[u]});
    while (samples.size() > 1 && samples[1].time <= time - model_.delay(u)) samples.pop_front();
  }
}

std::span<const double> DelayLine::at(double time) {
  for (std::size_t u = 0; u < past_.size(); ++u) {
    const std::deque<Sample>& samples = past_[u];
    const double then = time - model_.delay(u);
    const auto after = std::ranges::find_if(samples, [&](const Sample& sample) { return sample.time > then; });
    if (samples.empty()) {
      felt_[u] = kUnknown;
    } else if (after == samples.begin() || after == samples.end()) {
      felt_[u] = after == samples.end() ? samples.back().value : after->value;
    } else {
      felt_[u] = std::lerp(after[-1].value, after->value, (then - after[-1].time) / (after->time - after[-1].time));
    }
  }
  if (model_.timed()) felt_.back() = time;
  return felt_;
}

}  // namespace amore
