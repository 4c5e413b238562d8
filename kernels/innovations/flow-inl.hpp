// A mode's equations between two rows: their values, their flow, and its derivatives.
//
// This file and filter-inl.hpp are written once for every back end, over numbers that hold one window in each lane.
// A back end includes them inside its own namespace, after it has defined:
//
//   Real, Mask, kLanes     numbers with C's arithmetic, comparisons and ?:, and what comparing them gives
//   Array, Memory          an indexable pointer to Reals, and what hands those out with take(count)
//   all(x), by_lane(f), lane(x, i), any(mask)
//   log_of, exp_of, sqrt_of, and elementary(operation, a, b) for POWER to LOG
//   AMORE_LANES            the attributes of a function

AMORE_LANES Real abs_of(Real x) { return x < 0 ? -x : x; }
AMORE_LANES Real min_of(Real x, double bound) { return x < bound ? x : all(bound); }
AMORE_LANES Real max_of(Real x, double bound) { return x > bound ? x : all(bound); }
AMORE_LANES Real sign_of(Real x) { return x > 0 ? all(1) : x < 0 ? all(-1) : all(0); }
AMORE_LANES Mask finite(Real x) { return x - x == 0; }  // NOLINT(misc-redundant-expression)

AMORE_LANES Real apply(const amore_node& node, Real a, Real b) {
  // clang-format off
  switch (node.operation) {
    case AMORE_OP_NUMBER:   return all(node.number);
    case AMORE_OP_NEGATE:   return -a;
    case AMORE_OP_ADD:      return a + b;
    case AMORE_OP_SUBTRACT: return a - b;
    case AMORE_OP_DIVIDE:   return a / b;
    case AMORE_OP_SQRT:     return sqrt_of(a < 0 ? all(0) : a);
    case AMORE_OP_ABS:      return abs_of(a);
    case AMORE_OP_SIGN:     return sign_of(a);
    case AMORE_OP_MIN:      return b < a ? b : a;
    case AMORE_OP_MAX:      return a < b ? b : a;
    default:                return elementary(node.operation, a, b);
  }
  // clang-format on
}

struct Partials {
  Real first, second;
};

/// The derivatives of apply(), whose result was `value`.
AMORE_LANES Partials partials(int operation, Real a, Real b, Real value) {
  const Real zero = all(0), one = all(1);
  // clang-format off
  switch (operation) {
    case AMORE_OP_NEGATE:   return {-one, zero};
    case AMORE_OP_ADD:      return {one, one};
    case AMORE_OP_SUBTRACT: return {one, -one};
    case AMORE_OP_DIVIDE:   return {1 / b, -value / b};
    case AMORE_OP_POWER:    return {b * elementary(AMORE_OP_POWER, a, b - 1),
                                    a > 0 ? value * elementary(AMORE_OP_LOG, a, b) : zero};
    case AMORE_OP_SIN:      return {elementary(AMORE_OP_COS, a, b), zero};
    case AMORE_OP_COS:      return {-elementary(AMORE_OP_SIN, a, b), zero};
    case AMORE_OP_TAN:      return {1 + value * value, zero};
    case AMORE_OP_ATAN:     return {1 / (1 + a * a), zero};
    case AMORE_OP_TANH:     return {1 - value * value, zero};
    case AMORE_OP_EXP:      return {value, zero};
    case AMORE_OP_LOG:      return {1 / a, zero};
    case AMORE_OP_SQRT:     return {0.5 / value, zero};
    case AMORE_OP_ABS:      return {sign_of(a), zero};
    case AMORE_OP_MIN:      return {b < a ? zero : one, b < a ? one : zero};
    case AMORE_OP_MAX:      return {a < b ? zero : one, a < b ? one : zero};
    default:                return {zero, zero};
  }
  // clang-format on
}

/// `kStates` is the number of states, so that the loops over them unroll, or 0 for any number.
template <int kStates>
class Flow {
 public:
  AMORE_HOST_DEVICE Flow(Memory& memory, const amore_innovation_call& call, const Plan& plan, int columns)
      : system_(call.system),
        plan_(plan),
        columns_(columns),
        width_(system_.variables + system_.nodes),
        curve_(memory.take(4 * (system_.variables - n()))),
        values_(memory.take(4 * width_)),
        slopes_(memory.take(width_ * n())),
        rate_(memory.take(n())),
        sum_(memory.take(n())),
        jacobians_(memory.take(4 * n() * n())),
        weights_(memory.take(4 * n() * n())),
        part_(memory.take(n() * n())) {}

  AMORE_HOST_DEVICE int n() const { return kStates > 0 ? kStates : system_.states; }

  AMORE_LANES void prepare() const {
    for (int i = 0; i < system_.variables * n(); ++i) slopes_[i] = all(i / n() == i % n() ? 1 : 0);
  }

  /// [input, 4]: each input over the step, as a cubic in the share of the step that has passed.
  AMORE_LANES Array curve() const { return curve_; }

  /// Carries `x` through `dt` in so many sub-steps; 0 is Euler's rule.
  AMORE_LANES void advance(int k, int substeps, Real dt, Array x) const {
    if (substeps == 0) return euler<false>(k, dt, x, false);
    for (int sub = 0; sub < substeps; ++sub) runge_kutta<false>(k, sub, substeps, dt, x, false);
  }

  /// The same, and sets `transition` [state, state] to d end / d start. Unless there are no columns, it carries
  /// `sensitivity` [column, state], which is d x / d coefficient, across the step.
  AMORE_LANES void advance(int k, int substeps, Real dt, Array x, Array transition, Array sensitivity) const {
    const int stages = substeps == 0 ? 1 : 4;
    for (int sub = 0; sub == 0 || sub < substeps; ++sub) {
      const Array part = sub == 0 ? transition : part_;
      if (substeps == 0) {
        euler<true>(k, dt, x, columns_ > 0);
        set_identity(weights_, dt);
      } else {
        runge_kutta<true>(k, sub, substeps, dt, x, columns_ > 0);
        weigh_stages(dt * (1.0 / substeps));
      }
      // The end is the start plus the sum over the stages of weight * rate, to first order in each stage's rate.
      set_identity(part, all(1));
      for (int s = 0; s < stages; ++s) add_product(weights_ + s * n() * n(), jacobians_ + s * n() * n(), part);
      if (substeps == 0) {
        carry<1>(part, sensitivity);
      } else {
        carry<4>(part, sensitivity);
      }
      if (sub == 0) continue;
      for (int i = 0; i < n() * n(); ++i) jacobians_[i] = transition[i];
      set_identity(transition, all(0));
      add_product(part, jacobians_, transition);
    }
  }

  /// What mode k adds to the observations at `x`, and its Jacobian [state, state]. `inputs` are the row's.
  AMORE_LANES void feedthrough(int k, Array x, Array inputs, Array added, Array jacobian) const {
    for (int m = 0; m < n(); ++m) values_[m] = x[m];
    for (int v = n(); v < system_.variables; ++v) values_[v] = inputs[v - n()];
    evaluate(k, values_, columns_ > 0);
    sum_equations(k, n(), values_, added);
    differentiate(k, n(), values_, jacobian);
  }

  /// A summand's value, after feedthrough().
  AMORE_LANES Real value(int summand) const { return values_[system_.summand[summand].value]; }

 private:
  AMORE_LANES void set_identity(Array matrix, Real diagonal) const {
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) matrix[i * n() + j] = i == j ? diagonal : all(0);
    }
  }

  /// out += a * b
  AMORE_LANES void add_product(Array a, Array b, Array out) const {
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) {
        Real sum = out[i * n() + j];
        for (int l = 0; l < n(); ++l) sum += a[i * n() + l] * b[l * n() + j];
        out[i * n() + j] = sum;
      }
    }
  }

  /// The nodes that mode k needs, or `every` one.
  AMORE_LANES void evaluate(int k, Array values, bool every) const {
    const std::int32_t* needed = plan_.nodes + std::int64_t{k} * system_.nodes;
    const int count = every ? system_.nodes : plan_.node_count[k];
    for (int i = 0; i < count; ++i) {
      const int at = every ? i : needed[i];
      const amore_node& node = system_.node[at];
      const Real a = values[node.first], b = values[node.second];
      values[system_.variables + at] = node.operation == AMORE_OP_MULTIPLY ? a * b : apply(node, a, b);
    }
  }

  AMORE_LANES void sum_equations(int k, int first, Array values, Array sums) const {
    const Product* products = plan_.products + std::int64_t{k} * system_.summands;
    const std::int32_t* start = plan_.starts + k * (2 * n() + 1) + first;
    for (int m = 0; m < n(); ++m) {
      Real sum = all(0);
      for (int i = start[m]; i < start[m + 1]; ++i) sum += products[i].coefficient * values[products[i].value];
      sums[m] = sum;
    }
  }

  /// Forward-mode differentiation of those sums by the states.
  AMORE_LANES void differentiate(int k, int first, Array values, Array jacobian) const {
    const std::int32_t* needed = plan_.nodes + std::int64_t{k} * system_.nodes;
    for (int i = 0; i < plan_.node_count[k]; ++i) {
      const amore_node& node = system_.node[needed[i]];
      const int own = system_.variables + needed[i];
      Partials by{values[node.second], values[node.first]};
      if (node.operation != AMORE_OP_MULTIPLY) {
        by = partials(node.operation, values[node.first], values[node.second], values[own]);
        by = {finite(by.first) ? by.first : all(0), finite(by.second) ? by.second : all(0)};
      }
      for (int j = 0; j < n(); ++j) {
        slopes_[own * n() + j] = by.first * slopes_[node.first * n() + j] + by.second * slopes_[node.second * n() + j];
      }
    }
    const Product* products = plan_.products + std::int64_t{k} * system_.summands;
    const std::int32_t* start = plan_.starts + k * (2 * n() + 1) + first;
    for (int m = 0; m < n(); ++m) {
      for (int j = 0; j < n(); ++j) jacobian[m * n() + j] = all(0);
      for (int i = start[m]; i < start[m + 1]; ++i) {
        const Product product = products[i];
        for (int j = 0; j < n(); ++j) jacobian[m * n() + j] += product.coefficient * slopes_[product.value * n() + j];
      }
    }
  }

  /// Sets rate_ from the states in a stage's values, at a share `along` of the step.
  template <bool kTangent>
  AMORE_LANES void stage(int k, int s, double along, bool every) const {
    const Array values = values_ + s * width_;
    for (int v = n(); v < system_.variables; ++v) {
      const Array c = curve_ + 4 * (v - n());
      values[v] = c[0] + along * (c[1] + along * (c[2] + along * c[3]));
    }
    evaluate(k, values, every);
    sum_equations(k, 0, values, rate_);
    if (kTangent) differentiate(k, 0, values, jacobians_ + s * n() * n());
  }

  template <bool kTangent>
  AMORE_LANES void euler(int k, Real dt, Array x, bool every) const {
    for (int m = 0; m < n(); ++m) values_[m] = x[m];
    stage<kTangent>(k, 0, 0, every);
    for (int m = 0; m < n(); ++m) x[m] += dt * rate_[m];
  }

  template <bool kTangent>
  AMORE_LANES void runge_kutta(int k, int sub, int substeps, Real dt, Array x, bool every) const {
    const double share = 1.0 / substeps;
    const Real h = dt * share;
    for (int s = 0; s < 4; ++s) {
      const double node = s == 0 ? 0 : s == 3 ? 1 : 0.5, weight = s == 0 || s == 3 ? 1.0 / 6 : 2.0 / 6;
      for (int m = 0; m < n(); ++m) values_[s * width_ + m] = s == 0 ? x[m] : x[m] + node * h * rate_[m];
      stage<kTangent>(k, s, (sub + node) * share, every);
      for (int m = 0; m < n(); ++m) sum_[m] = s == 0 ? weight * rate_[m] : sum_[m] + weight * rate_[m];
    }
    for (int m = 0; m < n(); ++m) x[m] += h * sum_[m];
  }

  /// W[s] = d end / d (the rate of stage s) = b[s] h + a[s + 1] h W[s + 1] J[s + 1], from the last stage back.
  AMORE_LANES void weigh_stages(Real h) const {
    const int square = n() * n();
    set_identity(weights_ + 3 * square, h * (1.0 / 6));
    for (int s = 2; s >= 0; --s) {
      const Real own = h * (s == 0 ? 1.0 / 6 : 2.0 / 6), onward = s == 2 ? h : h * 0.5;
      const Array next = weights_ + (s + 1) * square, jacobian = jacobians_ + (s + 1) * square;
      for (int i = 0; i < n(); ++i) {
        for (int j = 0; j < n(); ++j) {
          Real sum = next[i * n()] * jacobian[j];
          for (int l = 1; l < n(); ++l) sum += next[i * n() + l] * jacobian[l * n() + j];
          weights_[s * square + i * n() + j] = i == j ? own + onward * sum : onward * sum;
        }
      }
    }
  }

  template <int kStages>
  AMORE_LANES void carry(Array part, Array sensitivity) const {
    for (int c = 0; c < columns_; ++c) {
      const amore_summand summand = system_.summand[c];
      const Array own = sensitivity + c * n();
      for (int i = 0; i < n(); ++i) {
        Real sum = part[i * n()] * own[0];
        for (int j = 1; j < n(); ++j) sum += part[i * n() + j] * own[j];
        for (int s = 0; s < kStages && summand.equation < n(); ++s) {
          sum += weights_[(s * n() + i) * n() + summand.equation] * values_[s * width_ + summand.value];
        }
        sum_[i] = sum;
      }
      for (int i = 0; i < n(); ++i) own[i] = sum_[i];
    }
  }

  const amore_system& system_;
  const Plan& plan_;
  int columns_;  ///< The coefficients that get derivatives.
  int width_;    ///< The variables and the nodes.
  Array curve_;
  Array values_;  ///< [stage, value]
  Array slopes_;  ///< [value, state]
  Array rate_, sum_;
  Array jacobians_, weights_;  ///< [stage, state, state]
  Array part_;                 ///< The transition matrix of one sub-step.
};
