#include "models/dynamics/tangent.hpp"

#include <algorithm>

#include "models/dynamics/kalman.hpp"

namespace amore {
namespace {

/// out = exp(x), to third order.
template <class Size>
void exponential(Size n, const double* x, double* out, double* scratch) {
  for (std::size_t i = 0; i < n * n; ++i) out[i] = x[i] * (1.0 / 3);
  for (const double factor : {0.5, 1.0}) {
    for (std::size_t i = 0; i < n; ++i) out[i * n + i] += 1;
    kalman::multiply(n, n, x, out, scratch);
    for (std::size_t i = 0; i < n * n; ++i) out[i] = scratch[i] * factor;
  }
  for (std::size_t i = 0; i < n; ++i) out[i * n + i] += 1;
}

}  // namespace

Tangent::Tangent(const Model& model)
    : model_(model),
      states_(model.states),
      flow_(model),
      end_(model.library.variables().size()),
      node_(end_.size()),
      rates_(3, states_),
      features_(3, model.library.size()),
      jacobians_(3, states_ * states_),
      scratch_(4, states_ * states_),
      transition_(states_ * states_),
      start_weight_(transition_.size()),
      middle_weight_(transition_.size()),
      end_weight_(transition_.size()) {}

void Tangent::step(std::size_t mode, double dt, std::span<const double> start, std::span<const double> next_inputs) {
  for (std::size_t v = 0; v < start.size(); ++v) end_[v] = start[v];
  flow_.step(mode, dt, next_inputs, end_);
  differentiate(mode, dt, start, end_);
}

void Tangent::differentiate(std::size_t mode, double dt, std::span<const double> start, std::span<const double> end) {
  const auto at_node = [&](std::size_t node, std::span<const double> point) {
    flow_.differentiate(mode, point, rates_.row(node), features_.row(node), jacobians_.row(node));
  };
  at_node(0, start);

  if (model_.integrator.scheme == Integrator::Scheme::euler) {
    for (std::size_t i = 0; i < transition_.size(); ++i) transition_[i] = dt * jacobians_(0, i);
    for (std::size_t m = 0; m < states_; ++m) {
      transition_[m * states_ + m] += 1;
      start_weight_[m * states_ + m] = dt;
    }
    return;
  }

  const bool hold = model_.integrator.hold_inputs;
  for (std::size_t v = 0; v < start.size(); ++v) node_[v] = hold && v >= states_ ? start[v] : end[v];
  at_node(2, node_);
  for (std::size_t v = 0; v < start.size(); ++v) {  // Hermite's cubic, half way.
    node_[v] = (start[v] + node_[v]) / 2 + (v < states_ ? dt / 8 * (rates_(0, v) - rates_(2, v)) : 0);
  }
  at_node(1, node_);
  kalman::with_size(states_, [&](auto n) { simpson(n, dt); });
}

template <class Size>
void Tangent::simpson(Size n, double dt) {
  double* generator = scratch_.row(0).data();
  for (std::size_t half = 0; half < 2; ++half) {
    for (std::size_t i = 0; i < n * n; ++i) generator[i] = dt / 4 * (jacobians_(half, i) + jacobians_(half + 1, i));
    exponential(n, generator, scratch_.row(1 + half).data(), scratch_.row(3).data());
  }
  const double* first_half = scratch_.row(1).data();
  const double* second_half = scratch_.row(2).data();
  kalman::multiply(n, n, second_half, first_half, transition_.data());
  const double sixth = dt / 6;
  for (std::size_t i = 0; i < n * n; ++i) {
    start_weight_[i] = sixth * transition_[i];
    middle_weight_[i] = 4 * sixth * second_half[i];
  }
  for (std::size_t m = 0; m < n; ++m) end_weight_[m * n + m] = sixth;
}

}  // namespace amore
