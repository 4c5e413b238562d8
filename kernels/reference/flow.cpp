#include "kernels/reference/flow.hpp"

#include <algorithm>
#include <cmath>

namespace amore::kernels::reference {
namespace {

/// A node's value, and its partial derivatives by its operands.
struct Partials {
  double value;
  double first = 0;
  double second = 0;
};

double sign(double a) { return (a > 0) - (a < 0); }

Partials apply(const amore_node& node, double a, double b) {
  switch (node.operation) {
    case AMORE_OP_NEGATE:
      return {-a, -1};
    case AMORE_OP_ADD:
      return {a + b, 1, 1};
    case AMORE_OP_SUBTRACT:
      return {a - b, 1, -1};
    case AMORE_OP_MULTIPLY:
      return {a * b, b, a};
    case AMORE_OP_DIVIDE:
      return {a / b, 1 / b, -a / b / b};
    case AMORE_OP_POWER:
      return {std::pow(a, b), b * std::pow(a, b - 1), a > 0 ? std::pow(a, b) * std::log(a) : 0};
    case AMORE_OP_SIN:
      return {std::sin(a), std::cos(a)};
    case AMORE_OP_COS:
      return {std::cos(a), -std::sin(a)};
    case AMORE_OP_TAN:
      return {std::tan(a), 1 + std::tan(a) * std::tan(a)};
    case AMORE_OP_ATAN:
      return {std::atan(a), 1 / (1 + a * a)};
    case AMORE_OP_TANH:
      return {std::tanh(a), 1 - std::tanh(a) * std::tanh(a)};
    case AMORE_OP_EXP:
      return {std::exp(a), std::exp(a)};
    case AMORE_OP_LOG:
      return {std::log(a), 1 / a};
    case AMORE_OP_SQRT:
      return a <= 0 ? Partials{0} : Partials{std::sqrt(a), 0.5 / std::sqrt(a)};
    case AMORE_OP_ABS:
      return {std::abs(a), sign(a)};
    case AMORE_OP_SIGN:
      return {sign(a)};
    case AMORE_OP_MIN:
      return b < a ? Partials{b, 0, 1} : Partials{a, 1, 0};
    case AMORE_OP_MAX:
      return b > a ? Partials{b, 0, 1} : Partials{a, 1, 0};
    default:
      return {node.number};
  }
}

/// One term of the chain rule. A partial derivative that is not finite counts as 0.
double chain(double partial, double tangent) { return partial != 0 && std::isfinite(partial) ? partial * tangent : 0; }

/// The leading columns of `sum` become those of a + scale * b.
void add_scaled(const Matrix& a, double scale, const Matrix& b, std::int64_t columns, const Matrix& sum) {
  for (std::int64_t m = 0; m < sum.rows; ++m) {
    for (std::int64_t j = 0; j < columns; ++j) sum[m][j] = a[m][j] + scale * b[m][j];
  }
}

}  // namespace

Flow::Flow(Carver& carver, const amore_innovation_call& call, int free_summands)
    : call_(call),
      system_(call.system),
      values_(carver, system_.variables + system_.nodes, 1 + system_.states + free_summands),
      state_(carver, system_.states, values_.columns),
      stage_(carver, system_.states, values_.columns),
      slope_(carver, system_.states, values_.columns),
      mean_slope_(carver, system_.states, values_.columns),
      denominator_(carver, system_.states, system_.states) {}

void Flow::set_inputs(std::int64_t row) const {
  for (int v = system_.states; v < system_.variables; ++v) values_[v][0] = call_.values[row * system_.variables + v];
}

/// The inputs at a fraction s of the way along a step.
void Flow::set_inputs(const RowStep& step, double fraction) const {
  const int inputs = system_.variables - system_.states;
  for (int i = 0; i < inputs; ++i) {
    const int v = system_.states + i;
    const double from = call_.values[step.from * system_.variables + v];
    const double to = call_.values[step.to * system_.variables + v];
    const double s = fraction;
    double& u = values_[v][0];
    if (system_.between[i] == AMORE_BETWEEN_HOLD) {
      u = step.from < step.to ? from : to;
    } else if (system_.between[i] == AMORE_BETWEEN_LINEAR || call_.input_slopes == nullptr) {
      u = from + s * (to - from);
    } else {
      u = from + s * s * (3 - 2 * s) * (to - from) +
          step.dt * s * (1 - s) *
              ((1 - s) * call_.input_slopes[step.from * inputs + i] - s * call_.input_slopes[step.to * inputs + i]);
    }
  }
}

/// The leading columns of the jet of f (from equation 0) or g (from equation M), at `state` and the inputs last set.
void Flow::evaluate(int mode, int first_equation, const Matrix& state, std::int64_t columns, const Matrix& sum) const {
  const int states = system_.states;
  for (int m = 0; m < states; ++m) std::copy_n(state[m], columns, values_[m]);
  for (int v = states; v < system_.variables; ++v) std::fill_n(values_[v] + 1, columns - 1, 0.0);
  for (int i = 0; i < system_.nodes; ++i) {
    const double* a = values_[system_.node[i].first];
    const double* b = values_[system_.node[i].second];
    const Partials partials = apply(system_.node[i], a[0], b[0]);
    double* value = values_[system_.variables + i];
    value[0] = partials.value;
    for (std::int64_t j = 1; j < columns; ++j) value[j] = chain(partials.first, a[j]) + chain(partials.second, b[j]);
  }
  for (int m = 0; m < states; ++m) std::fill_n(sum[m], columns, 0.0);
  for (int c = 0; c < system_.summands; ++c) {
    const int m = system_.summand[c].equation - first_equation;
    if (m < 0 || m >= states) continue;
    const double* value = values_[system_.summand[c].value];
    if (1 + states + c < columns) sum[m][1 + states + c] += value[0];
    const double coefficient = system_.coefficients[mode * system_.summands + c];
    if (coefficient == 0) continue;
    for (std::int64_t j = 0; j < columns; ++j) sum[m][j] += coefficient * value[j];
  }
}

/// The jet [x | I | 0].
void Flow::start_at(const double* x) const {
  std::fill_n(state_.data, state_.size(), 0.0);
  for (int m = 0; m < system_.states; ++m) {
    state_[m][0] = x[m];
    state_[m][1 + m] = 1;
  }
}

/// Carries the leading columns of the jet along a step: by Euler's rule, or in sub-steps of the classical Runge-Kutta.
void Flow::integrate(int mode, const RowStep& step, int substeps, std::int64_t columns) const {
  if (substeps == 0) {
    set_inputs(step.from);
    evaluate(mode, 0, state_, columns, slope_);
    add_scaled(state_, step.dt, slope_, columns, state_);
    return;
  }
  constexpr double kNode[] = {0, 0.5, 0.5, 1};
  constexpr double kWeight[] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
  const double h = step.dt / substeps;
  for (int n = 0; n < substeps; ++n) {
    for (int m = 0; m < system_.states; ++m) std::fill_n(mean_slope_[m], columns, 0.0);
    for (int i = 0; i < 4; ++i) {
      if (i > 0) add_scaled(state_, kNode[i] * h, slope_, columns, stage_);
      set_inputs(step, (n + kNode[i]) / substeps);
      evaluate(mode, 0, i > 0 ? stage_ : state_, columns, slope_);
      add_scaled(mean_slope_, kWeight[i], slope_, columns, mean_slope_);
    }
    add_scaled(state_, h, mean_slope_, columns, state_);
  }
}

/// The whole jet gains h a^-1 (I - h J / 6) times that of f, with a = I - 2 h J / 3 + (h J)^2 / 6.
void Flow::step_implicitly(int mode, double h) const {
  const int states = system_.states;
  const Matrix &a = denominator_, &change = stage_;
  for (int m = 0; m < states; ++m) {
    std::fill_n(stage_[m], 1 + states, 0.0);
    stage_[m][0] = state_[m][0];
    stage_[m][1 + m] = 1;
  }
  evaluate(mode, 0, stage_, 1 + states, mean_slope_);
  const auto z = [&](int i, int j) { return h * mean_slope_[i][1 + j]; };
  evaluate(mode, 0, state_, state_.columns, slope_);
  for (int i = 0; i < states; ++i) {
    for (int j = 0; j < states; ++j) a[i][j] = (i == j) - 2 * z(i, j) / 3;
    for (std::int64_t j = 0; j < state_.columns; ++j) change[i][j] = slope_[i][j];
    for (int l = 0; l < states; ++l) {
      for (int j = 0; j < states; ++j) a[i][j] += z(i, l) * z(l, j) / 6;
      for (std::int64_t j = 0; j < state_.columns; ++j) change[i][j] -= z(i, l) * slope_[l][j] / 6;
    }
  }
  for (int c = 0; c < states; ++c) {
    int pivot = c;
    for (int i = c + 1; i < states; ++i) pivot = std::abs(a[i][c]) > std::abs(a[pivot][c]) ? i : pivot;
    for (const Matrix& part : {a, change}) {
      if (pivot != c) std::swap_ranges(part[c], part[c] + part.columns, part[pivot]);
    }
    for (int i = 0; i < states; ++i) {
      const double factor = a[i][c] / a[c][c];
      for (const Matrix& part : {a, change}) {
        for (std::int64_t j = 0; i != c && j < part.columns; ++j) part[i][j] -= factor * part[c][j];
      }
    }
  }
  for (int i = 0; i < states; ++i) {
    for (std::int64_t j = 0; j < state_.columns; ++j) state_[i][j] += h * change[i][j] / a[i][i];
  }
}

Matrix Flow::observe(int mode, const double* x, std::int64_t row) const {
  set_inputs(row);
  start_at(x);
  evaluate(mode, system_.states, state_, state_.columns, slope_);
  return slope_;
}

Matrix Flow::advance(int mode, const double* x, const RowStep& step) const {
  const int substeps = system_.substeps[mode];
  const int coarse = substeps == 0 ? 0 : 1 + (substeps - 1) / std::max(call_.tangent_stride, 1);
  start_at(x);
  if (substeps > 0 && (system_.implicit_modes >> mode & 1U) != 0) {
    for (int n = 0; n < substeps; ++n) {
      set_inputs(step, (n + 0.5) / substeps);
      step_implicitly(mode, step.dt / substeps);
    }
    return state_;
  }
  integrate(mode, step, coarse, state_.columns);
  if (coarse == substeps) return state_;
  for (int m = 0; m < system_.states; ++m) state_[m][0] = x[m];
  integrate(mode, step, substeps, 1);
  return state_;
}

}  // namespace amore::kernels::reference
