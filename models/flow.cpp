#include "models/flow.hpp"

#include <algorithm>
#include <array>
#include <numeric>

namespace amore {

Flow::Flow(const Model& model)
    : model_(model),
      features_(model.library.size()),
      stage_(model.library.variables().size()),
      slope_(model.states),
      sum_(model.states) {}

void Flow::rate(std::size_t mode, std::span<const double> point, std::span<double> rate) {
  model_.library.evaluate(point, features_);
  for (std::size_t m = 0; m < model_.states; ++m) {
    const auto weights = model_.modes[mode].coefficients.row(m);
    rate[m] = 0;
    for (std::size_t p = 0; p < weights.size(); ++p) {
      if (weights[p] != 0) rate[m] += weights[p] * features_[p];
    }
  }
}

void Flow::step(std::size_t mode, double dt, std::span<const double> next_inputs, std::span<double> point) {
  const std::size_t states = model_.states;
  const Integrator& rule = model_.integrator;
  if (rule.scheme == Integrator::Scheme::euler) {
    rate(mode, point, slope_);
    for (std::size_t m = 0; m < states; ++m) point[m] += dt * slope_[m];
  } else {
    constexpr std::array kNodes{0.0, 0.5, 0.5, 1.0};
    constexpr std::array kWeights{1.0 / 6, 2.0 / 6, 2.0 / 6, 1.0 / 6};
    const double h = dt / rule.substeps;
    for (int sub = 0; sub < rule.substeps; ++sub) {
      std::ranges::fill(sum_, 0.0);
      std::ranges::fill(slope_, 0.0);
      for (std::size_t s = 0; s < kNodes.size(); ++s) {
        const double along = rule.hold_inputs ? 0 : (sub + kNodes[s]) / rule.substeps;
        for (std::size_t m = 0; m < states; ++m) stage_[m] = point[m] + kNodes[s] * h * slope_[m];
        for (std::size_t v = states; v < point.size(); ++v) {
          stage_[v] = point[v] + along * (next_inputs[v - states] - point[v]);
        }
        rate(mode, stage_, slope_);
        for (std::size_t m = 0; m < states; ++m) sum_[m] += kWeights[s] * slope_[m];
      }
      for (std::size_t m = 0; m < states; ++m) point[m] += h * sum_[m];
    }
  }
  std::ranges::copy(next_inputs, point.begin() + static_cast<std::ptrdiff_t>(states));
}

}  // namespace amore
