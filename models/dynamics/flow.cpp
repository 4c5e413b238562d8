#include "models/dynamics/flow.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <array>

namespace amore {
namespace {

constexpr std::size_t kLanes = 8;
using Lanes = Eigen::Array<double, kLanes, 1>;

template <class Number>
Number all_lanes(double value) {
  if constexpr (std::is_same_v<Number, double>) {
    return value;
  } else {
    return Number::Constant(value);
  }
}

}  // namespace

template <class Number>
Flow::Scratch<Number>::Scratch(const Model& model)
    : features(model.library.size(), all_lanes<Number>(1)),
      stage(model.library.variables().size()),
      slope(model.states),
      sum(model.states) {}

Flow::Flow(const Model& model)
    : model_(model), slopes_(model.library.size() * model.library.variables().size()), scratch_(model) {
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

template <class Number>
inline void Flow::sum(const Equations& equations, const Number* features, Number* rate) {
  const Summand* summand = equations.summands.data();
  for (const std::size_t end : equations.ends) {
    Number total = all_lanes<Number>(0);
    for (; summand != equations.summands.data() + end; ++summand) {
      total += summand->coefficient * features[summand->term];
    }
    *rate++ = total;
  }
}

template <class Number>
inline void Flow::evaluate(const Equations& equations, const Number* point, Number* rate,
                           Scratch<Number>& scratch) const {
  Number* features = scratch.features.data();
  if (equations.polynomial) {
    for (const Product& product : equations.products) {
      features[product.term] = features[product.parent] * point[product.variable];
    }
  } else if constexpr (std::is_same_v<Number, double>) {
    model_.library.evaluate({point, scratch.stage.size()}, scratch.features);
  }
  sum(equations, features, rate);
}

template <class Number>
void Flow::integrate(const Equations& equations, const Number& dt, int substeps, const Number* next_inputs,
                     Number* point, Scratch<Number>& scratch) const {
  const std::size_t states = model_.states, variables = scratch.stage.size();
  Number *stage = scratch.stage.data(), *slope = scratch.slope.data(), *total = scratch.sum.data();
  if (model_.integrator.scheme == Integrator::Scheme::euler) {
    evaluate(equations, point, slope, scratch);
    for (std::size_t m = 0; m < states; ++m) point[m] += dt * slope[m];
  } else {
    constexpr std::array kNodes{0.0, 0.5, 0.5, 1.0};
    constexpr std::array kWeights{1.0 / 6, 2.0 / 6, 2.0 / 6, 1.0 / 6};
    const double share = 1.0 / substeps;
    const Number h = dt * share;
    const double ramp = model_.integrator.hold_inputs ? 0 : share;
    for (int sub = 0; sub < substeps; ++sub) {
      for (std::size_t m = 0; m < states; ++m) {
        stage[m] = point[m];
        total[m] = all_lanes<Number>(0);
      }
      for (std::size_t s = 0; s < kNodes.size(); ++s) {
        for (std::size_t m = 0; s > 0 && m < states; ++m) stage[m] = point[m] + kNodes[s] * h * slope[m];
        for (std::size_t v = states; v < variables; ++v) {
          stage[v] = point[v] + (sub + kNodes[s]) * ramp * (next_inputs[v - states] - point[v]);
        }
        evaluate(equations, stage, slope, scratch);
        for (std::size_t m = 0; m < states; ++m) total[m] += kWeights[s] * slope[m];
      }
      for (std::size_t m = 0; m < states; ++m) point[m] += h * total[m];
    }
  }
  for (std::size_t v = states; v < variables; ++v) point[v] = next_inputs[v - states];
}

void Flow::rate(std::size_t mode, std::span<const double> point, std::span<double> rate) {
  evaluate(modes_[mode], point.data(), rate.data(), scratch_);
}

void Flow::step(std::size_t mode, double dt, std::span<const double> next_inputs, std::span<double> point,
                int substeps) {
  integrate(modes_[mode], dt, substeps, next_inputs.data(), point.data(), scratch_);
}

void Flow::step_rows(std::size_t mode, const Dataset& data, std::size_t row, std::span<double> points) {
  const std::size_t states = model_.states, variables = data.values.cols(), steps = points.size() / variables;
  if (!modes_[mode].polynomial) {
    for (std::size_t t = 0; t < steps; ++t, ++row) {
      step(mode, data.time[row] - data.time[row - 1], data.values.row(row).subspan(states),
           points.subspan(t * variables, variables));
    }
    return;
  }
  Scratch<Lanes> scratch(model_);
  std::vector<Lanes> point(variables), next_inputs(variables - states);
  for (std::size_t first = 0; first < steps; first += kLanes) {
    Lanes dt;
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      const std::size_t t = std::min(first + lane, steps - 1);
      dt[lane] = data.time[row + t] - data.time[row + t - 1];
      for (std::size_t v = 0; v < variables; ++v) point[v][lane] = points[t * variables + v];
      for (std::size_t v = states; v < variables; ++v) next_inputs[v - states][lane] = data.values(row + t, v);
    }
    integrate(modes_[mode], dt, model_.modes[mode].substeps, next_inputs.data(), point.data(), scratch);
    for (std::size_t t = first; t < std::min(first + kLanes, steps); ++t) {
      for (std::size_t v = 0; v < variables; ++v) points[t * variables + v] = point[v][t - first];
    }
  }
}

Matrix Flow::step_run(std::size_t mode, const Dataset& data, const Series& run) {
  Matrix points(run.length - 1, data.values.cols());
  std::copy_n(&data.values(run.begin, 0), points.flat().size(), points.flat().begin());
  step_rows(mode, data, run.begin + 1, points.flat());
  return points;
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
