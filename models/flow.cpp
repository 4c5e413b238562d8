#include "models/flow.hpp"

#include <algorithm>
#include <array>

namespace amore {

Flow::Flow(const Model& model)
    : model_(model),
      features_(model.library.size(), 1.0),
      slopes_(model.library.size() * model.library.variables().size()),
      stage_(model.library.variables().size()),
      slope_(model.states),
      sum_(model.states) {
  for (const Mode& mode : model.modes) modes_.push_back(compile(mode.coefficients));
}

Flow::Equations Flow::compile(const Matrix& coefficients) const {
  const std::vector<Term>& terms = model_.library.terms();
  Equations equations;
  std::vector<bool> needed(terms.size());
  for (std::size_t m = 0; m < model_.states; ++m) {
    for (std::size_t p = 0; p < terms.size(); ++p) {
      if (coefficients(m, p) == 0) continue;
      equations.summands.push_back({p, coefficients(m, p)});
      needed[p] = true;
    }
    equations.ends.push_back(equations.summands.size());
  }
  for (std::size_t p = terms.size(); p-- > 1;) {
    if (!needed[p]) continue;
    const bool product = terms[p].kind == Term::Kind::product;
    equations.polynomial = equations.polynomial && (product || terms[p].kind == Term::Kind::variable);
    const std::size_t parent = product ? terms[p].parent : 0;  // A variable is itself times the constant term.
    equations.products.push_back({p, parent, terms[p].variable});
    needed[parent] = true;
  }
  std::ranges::reverse(equations.products);
  return equations;
}

inline void Flow::sum(const Equations& equations, const double* features, double* rate) const {
  const Summand* summand = equations.summands.data();
  for (const std::size_t end : equations.ends) {
    double total = 0;
    for (; summand != equations.summands.data() + end; ++summand) {
      total += summand->coefficient * features[summand->term];
    }
    *rate++ = total;
  }
}

inline void Flow::evaluate(const Equations& equations, const double* point, double* rate) {
  double* features = features_.data();
  if (equations.polynomial) {
    for (const Product& product : equations.products) {
      features[product.term] = features[product.parent] * point[product.variable];
    }
  } else {
    model_.library.evaluate({point, stage_.size()}, features_);
  }
  sum(equations, features, rate);
}

void Flow::rate(std::size_t mode, std::span<const double> point, std::span<double> rate) {
  evaluate(modes_[mode], point.data(), rate.data());
}

void Flow::step(std::size_t mode, double dt, std::span<const double> next_inputs, std::span<double> point,
                int substeps) {
  const std::size_t states = model_.states;
  const Equations& equations = modes_[mode];
  if (model_.integrator.scheme == Integrator::Scheme::euler) {
    evaluate(equations, point.data(), slope_.data());
    for (std::size_t m = 0; m < states; ++m) point[m] += dt * slope_[m];
  } else {
    constexpr std::array kNodes{0.0, 0.5, 0.5, 1.0};
    constexpr std::array kWeights{1.0 / 6, 2.0 / 6, 2.0 / 6, 1.0 / 6};
    const double share = 1.0 / substeps;
    const double h = dt * share;
    const double ramp = model_.integrator.hold_inputs ? 0 : share;
    for (int sub = 0; sub < substeps; ++sub) {
      for (std::size_t s = 0; s < kNodes.size(); ++s) {
        for (std::size_t m = 0; m < states; ++m) stage_[m] = s == 0 ? point[m] : point[m] + kNodes[s] * h * slope_[m];
        for (std::size_t v = states; v < point.size(); ++v) {
          stage_[v] = point[v] + (sub + kNodes[s]) * ramp * (next_inputs[v - states] - point[v]);
        }
        evaluate(equations, stage_.data(), slope_.data());
        for (std::size_t m = 0; m < states; ++m) sum_[m] = (s == 0 ? 0 : sum_[m]) + kWeights[s] * slope_[m];
      }
      for (std::size_t m = 0; m < states; ++m) point[m] += h * sum_[m];
    }
  }
  for (std::size_t v = states; v < point.size(); ++v) point[v] = next_inputs[v - states];
}

void Flow::differentiate(std::size_t mode, std::span<const double> point, std::span<double> rate,
                         std::span<double> features, std::span<double> jacobian) {
  const Equations& equations = modes_[mode];
  const std::size_t states = model_.states;
  model_.library.evaluate(point, features, slopes_);
  sum(equations, features.data(), rate.data());
  for (std::size_t m = 0; m < states; ++m) {
    const std::size_t begin = m == 0 ? 0 : equations.ends[m - 1];
    for (std::size_t v = 0; v < states; ++v) {
      double total = 0;
      for (std::size_t i = begin; i < equations.ends[m]; ++i) {
        total += equations.summands[i].coefficient * slopes_[equations.summands[i].term * point.size() + v];
      }
      jacobian[m * states + v] = total;
    }
  }
}

}  // namespace amore
