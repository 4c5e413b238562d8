// A mode's equations between two rows: their values, their flow, and its derivatives.
//
// Stage s of a Runge-Kutta step of length h has the rate f_s, with Jacobian J_s. To first order the step's end moves by
// W_s for a unit change of f_s, so a coefficient costs one small product however many nodes there are:
//
//   W_s = h b_s I + h a_s+1 W_s+1 J_s+1,   Phi = I + sum_s W_s J_s,   Z <- Phi Z + sum_s W_s d f_s / d coefficient
//
// The implicit rule is the same with one stage, whose W is h times a Pade approximant of (exp(h J) - I) / (h J).

/// Finishes a sub-step of the implicit rule. `work` is [4, n, n], with J first and f last. It sets `phi`, and the
/// columns of W, each `stride` after the one before.
AMORE_RARE void step_implicitly(int n, Real h, Array work, Array x, Array phi, Array columns, int stride) {
  const Array jacobian = work, a = work + n * n, w = work + 2 * n * n, rate = work + 3 * n * n;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      Real square = all(0);
      for (int l = 0; l < n; ++l) square += jacobian[i * n + l] * jacobian[l * n + j];
      a[i * n + j] = (i == j ? 1 : 0) + h * (h * square - 4 * jacobian[i * n + j]) / 6;
      w[i * n + j] = h * ((i == j ? 1 : 0) - h * jacobian[i * n + j] / 6);
    }
  }
  for (int c = 0; c < n; ++c) {  // Gauss-Jordan elimination of [a | w], in which each lane has its own pivots.
    for (int i = c + 1; i < n; ++i) {
      const Mask larger = abs_of(a[i * n + c]) > abs_of(a[c * n + c]);
      for (int j = 0; j < 2 * n; ++j) {
        const Array column = j < n ? a + j : w + (j - n);
        const Real upper = column[c * n], lower = column[i * n];
        column[c * n] = larger ? lower : upper;
        column[i * n] = larger ? upper : lower;
      }
    }
    const Real pivot = a[c * n + c];
    for (int j = 0; j < n; ++j) {
      a[c * n + j] = a[c * n + j] / pivot;
      w[c * n + j] = w[c * n + j] / pivot;
    }
    for (int i = 0; i < n; ++i) {
      const Real factor = a[i * n + c];
      for (int j = 0; i != c && j < n; ++j) {
        a[i * n + j] -= factor * a[c * n + j];
        w[i * n + j] -= factor * w[c * n + j];
      }
    }
  }
  for (int i = 0; i < n; ++i) {
    x[i] += dot(w + i * n, rate, n);
    for (int j = 0; j < n; ++j) {
      Real entry = all(i == j ? 1 : 0);
      for (int l = 0; l < n; ++l) entry += w[i * n + l] * jacobian[l * n + j];
      phi[i * n + j] = entry;
      columns[j * stride + i] = w[i * n + j];
    }
  }
}

template <int kStates>
class Flow {
 public:
  AMORE_HOST_DEVICE Flow(Memory& memory, const amore_system& system, const Plan& plan)
      : system_(system),
        plan_(plan),
        width_(system.variables + system.nodes),
        values_(memory.take(kStages * width_)),
        slopes_(memory.take(width_ * slopes_each())),
        jacobians_(memory.take(kStages * n() * n())),
        weights_(memory.take(kStages * n() * n())),
        part_(memory.take(n() * n())),
        scratch_(memory.take(3 * n())) {}

  AMORE_HOST_DEVICE int n() const { return kStates > 0 ? kStates : system_.states; }

  /// Sets what no evaluation changes: the numbers, and their slopes and those of the variables.
  AMORE_LANES void prepare() {
    for (int v = 0; v < width_; ++v) {
      for (int j = 0; j < slopes_each(); ++j) slopes_[v * slopes_each() + j] = all(v == j && v < n() ? 1 : 0);
      const double number = v < system_.variables ? 0 : system_.node[v - system_.variables].number;
      for (int s = 0; s < kStages; ++s) values_[s * width_ + v] = all(number);
    }
    for (int c = 0; c < system_.summands; ++c) observes_ = observes_ || system_.summand[c].equation >= n();
  }

  /// Whether any summand adds to an observation.
  AMORE_LANES bool observes() const { return observes_; }

  /// One step between two rows.
  struct Step {
    int mode;
    int substeps;  ///< 0 is Euler's rule.
    Real dt;
    Array inputs;           ///< [input, 4]: each as a cubic in the share of the step that has passed.
    bool implicit = false;  ///< Only for a step with derivatives.

    AMORE_HOST_DEVICE int stages() const { return substeps == 0 || implicit ? 1 : kStages; }
  };

  /// Carries `x` across a step.
  AMORE_LANES void advance(const Step& step, Array x) const {
    for (int sub = 0; sub == 0 || sub < step.substeps; ++sub) substep<false>(step, sub, x);
  }

  /// The same, and sets `transition` [state, state] to Phi and carries `sensitivity` [column, state] across. Returns
  /// the sum of the squared sensitivities.
  AMORE_LANES Real advance(const Step& step, Array x, Array transition, Array sensitivity) const {
    Real size = all(0);
    for (int sub = 0; sub == 0 || sub < step.substeps; ++sub) {
      const Array part = sub == 0 ? transition : part_;
      const Real h = substep<true>(step, sub, x);
      if (step.implicit) {
        step_implicitly(n(), h, jacobians_, x, part, weights_, kStages * n());
      } else {
        weigh_stages(step.substeps == 0, h, part);
      }
      size = step.stages() == 1 ? carry<1>(part, sensitivity) : carry<kStages>(part, sensitivity);
      if (sub > 0) multiply_from_left(part, transition);
    }
    return size;
  }

  /// What mode k adds to the observations at `x` and the row's `inputs`, and if wanted its Jacobian [state, state].
  template <bool kTangent>
  AMORE_LANES void observe(int k, Array x, Array inputs, Array added, Array jacobian) const {
    for (int m = 0; m < n(); ++m) values_[m] = x[m];
    for (int v = n(); v < system_.variables; ++v) values_[v] = inputs[v - n()];
    evaluate<kTangent>(plan_.programs[2 * k + 1], values_, added, jacobian);
  }

  /// The value of a free summand of g, after observe<true>().
  AMORE_LANES Real value(int summand) const { return values_[system_.summand[summand].value]; }

 private:
  static constexpr int kStages = 4;
  static constexpr int kChunk = kStates > 0 ? kStates : 4;  // So many slopes are summed at once, in registers.

  AMORE_HOST_DEVICE int slopes_each() const { return (n() + kChunk - 1) / kChunk * kChunk; }

  /// Runs a program on the variables at the head of `values`, in forward mode by the states if `kTangent`.
  template <bool kTangent, class Sums>
  AMORE_LANES void evaluate(const Program& program, Array values, Sums& sums, Array jacobian) const {
    for (int i = 0, count = kTangent ? program.length : program.for_sums; i < count; ++i) {
      const Instruction node = program.instructions[i];
      const Real a = values[node.first], b = values[node.second];
      const bool is_product = node.operation == AMORE_OP_MULTIPLY;
      const Real value = values[node.result] = is_product ? a * b : apply(node.operation, a, b);
      if (!kTangent || i >= program.for_sums) continue;
      Partials by{b, a};
      if (!is_product) {
        by = partials(node.operation, a, b, value);
        by = {is_finite(by.first) ? by.first : all(0), is_finite(by.second) ? by.second : all(0)};
      }
      const Array own = slopes_ + node.result * slopes_each();
      const Array first = slopes_ + node.first * slopes_each(), second = slopes_ + node.second * slopes_each();
      for (int j = 0; j < n(); ++j) own[j] = by.first * first[j] + by.second * second[j];
    }
    for (int m = 0; m < n(); ++m) {
      for (int chunk = 0; chunk < (kTangent ? n() : 1); chunk += kChunk) {
        Real sum = all(0), slope[kChunk] = {};
        for (int i = program.starts[m], end = program.starts[m + 1]; i < end; ++i) {
          const Product product = program.products[i];
          const Array own = slopes_ + (product.value * slopes_each() + chunk);
          sum += product.coefficient * values[product.value];
          for (int j = 0; kTangent && j < kChunk; ++j) slope[j] += product.coefficient * own[j];
        }
        sums[m] = sum;
        for (int j = 0; kTangent && j < kChunk; ++j) {
          if (chunk + j < n()) jacobian[m * n() + chunk + j] = slope[j];
        }
      }
    }
  }

  /// Returns its length h. Of the implicit rule's it only leaves J and f.
  template <bool kTangent>
  AMORE_LANES Real substep(const Step& step, int sub, Array x) const {
    const bool is_euler = step.substeps == 0;
    const double share = step.substeps > 1 ? 1.0 / step.substeps : 1;
    const Real h = step.dt * share;
    const Program program = plan_.programs[2 * step.mode];
    Local<kStates> rate(scratch_), sum(scratch_ + n());
    for (int m = 0; m < n(); ++m) rate[m] = sum[m] = all(0);
    for (int s = 0, stages = step.stages(); s < stages; ++s) {
      const double node = s == 0 ? 0 : s == 3 ? 1 : 0.5, along = (sub + (step.implicit ? 0.5 : node)) * share;
      const Array values = values_ + s * width_;
      for (int m = 0; m < n(); ++m) values[m] = x[m] + node * h * rate[m];
      for (int v = n(); v < system_.variables; ++v) {
        const Array c = step.inputs + 4 * (v - n());
        values[v] = c[0] + along * (c[1] + along * (c[2] + along * c[3]));
      }
      evaluate<kTangent>(program, values, rate, jacobians_ + s * n() * n());
      const double weight = is_euler ? 1 : stage_weight(s);
      for (int m = 0; m < n(); ++m) sum[m] += weight * rate[m];
    }
    for (int m = 0; step.implicit && m < n(); ++m) jacobians_[3 * n() * n() + m] = rate[m];
    for (int m = 0; !step.implicit && m < n(); ++m) x[m] += h * sum[m];
    return h;
  }

  AMORE_LANES static double stage_weight(int s) { return s == 0 || s == 3 ? 1.0 / 6 : 2.0 / 6; }

  /// W and Phi of a sub-step, a row at a time, from the last stage back.
  AMORE_LANES void weigh_stages(bool is_euler, Real h, Array phi) const {
    const int last = is_euler ? 0 : kStages - 1;
    const Real last_weight = is_euler ? h : h * stage_weight(last);
    for (int i = 0; i < n(); ++i) {
      Local<kStates> weight(scratch_), product(scratch_ + n()), sum(scratch_ + 2 * n());
      for (int j = 0; j < n(); ++j) {
        sum[j] = product[j] = last_weight * jacobians_[(last * n() + i) * n() + j];
        if (plan_.columns > 0) weights_[(j * kStages + last) * n() + i] = i == j ? last_weight : all(0);
      }
      for (int s = last - 1; s >= 0; --s) {
        const Real own = h * stage_weight(s), onward = s == 2 ? h : h * 0.5;
        const Array jacobian = jacobians_ + s * n() * n();
        for (int j = 0; j < n(); ++j) weight[j] = onward * product[j] + (i == j ? own : all(0));
        for (int j = 0; plan_.columns > 0 && j < n(); ++j) weights_[(j * kStages + s) * n() + i] = weight[j];
        for (int j = 0; j < n(); ++j) {
          Real entry = weight[0] * jacobian[j];
          for (int l = 1; l < n(); ++l) entry += weight[l] * jacobian[l * n() + j];
          sum[j] += product[j] = entry;
        }
      }
      for (int j = 0; j < n(); ++j) phi[i * n() + j] = sum[j] + (i == j ? 1 : 0);
    }
  }

  /// b <- a b
  AMORE_LANES void multiply_from_left(Array a, Array b) const {
    for (int j = 0; j < n(); ++j) {
      Local<kStates> column(scratch_);
      for (int l = 0; l < n(); ++l) column[l] = b[l * n() + j];
      for (int i = 0; i < n(); ++i) b[i * n() + j] = dot(a + i * n(), column, n());
    }
  }

  template <int kUsedStages>
  AMORE_LANES Real carry(Array phi, Array sensitivity) const {
    Real size = all(0);
    for (int c = 0; c < plan_.columns; ++c) {
      const amore_summand summand = system_.summand[c];
      const Array own = sensitivity + c * n();
      Local<kStates> moved(scratch_);
      for (int i = 0; i < n(); ++i) moved[i] = dot(phi + i * n(), own, n());
      if (summand.equation < n()) {
        const Array weights = weights_ + summand.equation * kStages * n();
        for (int s = 0; s < kUsedStages; ++s) {
          const Real value = values_[s * width_ + summand.value];
          for (int i = 0; i < n(); ++i) moved[i] += weights[s * n() + i] * value;
        }
      }
      size += dot(moved, moved, n());
      for (int i = 0; i < n(); ++i) own[i] = moved[i];
    }
    return size;
  }

  const amore_system& system_;
  const Plan& plan_;
  int width_;  ///< The variables and the nodes.
  bool observes_ = false;
  Array values_;     ///< [stage, value]
  Array slopes_;     ///< [value, state], in whole chunks.
  Array jacobians_;  ///< [stage, state, state]
  Array weights_;    ///< [equation, stage, state]: the columns of each W.
  Array part_;       ///< Phi of one sub-step.
  Array scratch_;
};
