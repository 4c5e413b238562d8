#include "models/dynamics/flow.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace amore {

Flow::Flow(const Model& model)
    : model_(model),
      equations_(model.modes.size(), model.equations()),
      features_(model.library.size()),
      stage_(model.library.variables().size()),
      slope_(model.states),
      total_(model.states) {
  for (std::size_t k = 0; k < equations_.rows(); ++k) {
    for (std::size_t e = 0; e < equations_.cols(); ++e) {
      for (std::size_t p = 0; p < features_.size(); ++p) {
        if (const double value = model.modes[k].coefficients(e, p); value != 0) equations_(k, e).push_back({p, value});
      }
    }
  }
}

double Flow::sum(std::size_t mode, std::size_t equation) const {
  double total = 0;
  for (const Product& product : equations_(mode, equation)) total += product.coefficient * features_[product.term];
  return total;
}

void Flow::rate(std::size_t mode, std::span<const double> point, std::span<double> rate) {
  model_.library.evaluate(point, features_);
  for (std::size_t m = 0; m < model_.states; ++m) rate[m] = sum(mode, m);
}

const Matrix& Flow::jacobian(std::size_t mode, std::span<const double> point) {
  term_slopes_.resize(features_.size() * point.size());
  model_.library.evaluate(point, features_, term_slopes_);
  jacobian_ = Matrix(model_.states, model_.states);
  for (std::size_t m = 0; m < model_.states; ++m) {
    for (const Product& product : equations_(mode, m)) {
      for (std::size_t j = 0; j < model_.states; ++j) {
        const double slope = term_slopes_[product.term * point.size() + j];
        if (std::isfinite(slope)) jacobian_(m, j) += product.coefficient * slope;
      }
    }
  }
  return jacobian_;
}

void Flow::solve_implicit(std::size_t mode, double h) {
  const std::size_t n = model_.states;
  rate(mode, stage_, slope_);
  const Matrix& slopes = jacobian(mode, stage_);
  Matrix system(n, n + 1);
  for (std::size_t i = 0; i < n; ++i) {
    system(i, i) = 1;
    system(i, n) = slope_[i];
    for (std::size_t l = 0; l < n; ++l) {
      system(i, l) -= 2 * h * slopes(i, l) / 3;
      system(i, n) -= h * slopes(i, l) * slope_[l] / 6;
      for (std::size_t j = 0; j < n; ++j) system(i, j) += h * h * slopes(i, l) * slopes(l, j) / 6;
    }
  }
  for (std::size_t c = 0; c < n; ++c) {
    for (std::size_t i = c + 1; i < n; ++i) {
      if (std::abs(system(i, c)) > std::abs(system(c, c))) std::ranges::swap_ranges(system.row(i), system.row(c));
    }
    for (std::size_t i = 0; i < n; ++i) {
      const double factor = system(i, c) / system(c, c);
      for (std::size_t j = c; i != c && j <= n; ++j) system(i, j) -= factor * system(c, j);
    }
  }
  for (std::size_t m = 0; m < n; ++m) total_[m] = system(m, n) / system(m, m);
}

double Flow::observe(std::size_t mode, std::span<const double> point, std::size_t state) {
  if (model_.states + state >= equations_.cols()) return point[state];
  model_.library.evaluate(point, features_);
  return point[state] + sum(mode, model_.states + state);
}

void Flow::step(std::size_t mode, double dt, const InputPath& inputs, std::span<double> point, int substeps) {
  constexpr std::array kNodes{0.0, 0.5, 0.5, 1.0};
  constexpr std::array kWeights{1.0 / 6, 2.0 / 6, 2.0 / 6, 1.0 / 6};
  const std::size_t states = model_.states;
  const bool euler = model_.integrator.scheme == Integrator::Scheme::euler, implicit = model_.modes[mode].implicit;
  if (euler) {
    rate(mode, point, slope_);
    for (std::size_t m = 0; m < states; ++m) point[m] += dt * slope_[m];
  }
  const double share = 1.0 / substeps, h = dt * share;
  for (int sub = 0; !euler && sub < substeps; ++sub) {
    if (implicit) {
      std::ranges::copy(point, stage_.begin());
      inputs.at((sub + 0.5) * share, std::span(stage_).subspan(states));
      solve_implicit(mode, h);
    }
    for (std::size_t s = 0; !implicit && s < kNodes.size(); ++s) {
      for (std::size_t m = 0; m < states; ++m) stage_[m] = s == 0 ? point[m] : point[m] + kNodes[s] * h * slope_[m];
      inputs.at((sub + kNodes[s]) * share, std::span(stage_).subspan(states));
      rate(mode, stage_, slope_);
      for (std::size_t m = 0; m < states; ++m) total_[m] = (s == 0 ? 0 : total_[m]) + kWeights[s] * slope_[m];
    }
    for (std::size_t m = 0; m < states; ++m) point[m] += h * total_[m];
  }
  inputs.at(1, point.subspan(states));
}

}  // namespace amore
