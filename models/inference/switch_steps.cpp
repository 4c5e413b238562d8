#include "models/inference/switch_steps.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "models/dynamics/flow.hpp"

namespace amore {
namespace {

constexpr float kStandsOut = 6;  // Nats below both neighbours: no one mode explains the step.
constexpr float kPreference = 5;
constexpr int kPlaces = 12;  // Tried for the switch. An even number, so that none is the middle.

/// The share of the step into `row` that mode `before` drove, or NaN if no switch to `after` explains the step.
double share_before(const Model& model, Flow& flow, const Dataset& data, std::size_t row,
                    std::pair<std::size_t, std::size_t> modes) {
  const auto [before, after] = modes;
  const auto first = data.values.row(row - 1), last = data.values.row(row);
  const InputPath inputs = inputs_into(model, data, row);
  const auto share = [](std::size_t place) { return static_cast<double>(place) / (2 * kPlaces); };
  const double part = (data.time[row] - data.time[row - 1]) / (2 * kPlaces);
  const auto substeps = [&](std::size_t mode) { return (model.modes[mode].substeps + kPlaces - 1) / kPlaces; };
  // Both flows across the step, at each half place.
  Matrix forward(2 * kPlaces + 1, first.size()), backward = forward;
  std::ranges::copy(first, forward.row(0).begin());
  std::ranges::copy(last, backward.row(2 * kPlaces).begin());
  for (std::size_t i = 1, j = 2 * kPlaces - 1; i < forward.rows(); ++i, --j) {
    std::ranges::copy(forward.row(i - 1), forward.row(i).begin());
    flow.step(before, part, inputs.part(share(i - 1), share(i)), forward.row(i), substeps(before));
    std::ranges::copy(backward.row(j + 1), backward.row(j).begin());
    flow.step(after, -part, inputs.part(share(j + 1), share(j)), backward.row(j), substeps(after));
  }
  std::vector<double> gap(forward.rows(), 0.0);
  for (std::size_t i = 0; i < gap.size(); ++i) {
    for (std::size_t m = 0; m < model.states; ++m) {
      gap[i] += std::pow(forward(i, m) - backward(i, m), 2) / model.modes[before].first_variance[m];
    }
  }
  std::size_t best = 1;
  for (std::size_t i = 3; i < gap.size(); i += 2) best = gap[i] < gap[best] ? i : best;
  const bool meets = gap[best] < 0.1 * std::max(gap.front(), gap.back());
  return meets ? share(best) : std::numeric_limits<double>::quiet_NaN();
}

}  // namespace

void weigh_switch_steps(const Model& model, const Dataset& data, Array2<float>& log_emission) {
  if (model.modes.size() < 2 || model.filtered() || model.has_feedthrough() ||
      model.integrator.scheme != Integrator::Scheme::flow)
    return;
  Flow flow(model);
  const auto likeliest = [&](std::size_t row) {
    const auto scores = log_emission.row(row);
    return static_cast<std::size_t>(std::ranges::max_element(scores) - scores.begin());
  };
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 2; row + 1 < series.end(); ++row) {
      const std::size_t before = likeliest(row - 1), after = likeliest(row + 1);
      if (before == after || !data.has_step(row)) continue;
      const float best = log_emission(row, likeliest(row));
      if (best > std::min(log_emission(row - 1, before), log_emission(row + 1, after)) - kStandsOut) continue;
      const double share = share_before(model, flow, data, row, {before, after});
      if (std::isnan(share)) continue;
      for (float& score : log_emission.row(row)) score = std::min(score, best - kPreference);
      log_emission(row, share > 0.5 ? before : after) = best;
    }
  }
}

}  // namespace amore
