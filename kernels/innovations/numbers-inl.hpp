// Arithmetic on numbers that hold one window in each lane.
//
// The -inl.hpp files of this folder are written once for every back end. A back end includes them inside its own
// namespace, this one first and filter-inl.hpp last, after it has defined:
//
//   Real, Mask, kLanes     numbers with C's arithmetic, comparisons and ?:, and what comparing them gives
//   Array, Memory          an indexable pointer to Reals, and what hands those out with take(count)
//   all(x), by_lane(f), lane(x, i), any(mask)
//   log_of, exp_of, sqrt_of, and elementary(operation, a, b) for POWER to LOG
//   AMORE_LANES, AMORE_RARE, AMORE_LAMBDA   the attributes of a function, of one that is best not inlined, of a lambda
//
// A template's `kStates` is the number of states, so that the loops over them unroll, or 0 for any number.

AMORE_LANES Real abs_of(Real x) { return x < 0 ? -x : x; }
AMORE_LANES Real min_of(Real x, double bound) { return x < bound ? x : all(bound); }
AMORE_LANES Real max_of(Real x, double bound) { return x > bound ? x : all(bound); }
AMORE_LANES Real sign_of(Real x) { return x > 0 ? all(1) : x < 0 ? all(-1) : all(0); }
AMORE_LANES Mask is_finite(Real x) { return x - x == 0; }  // NOLINT(misc-redundant-expression)

/// Numbers that the compiler can keep in registers. With a size of 0, which means any, they are in `scratch`.
template <int kSize>
struct Local {
  AMORE_LANES explicit Local(Array /*scratch*/) {}
  AMORE_LANES Real& operator[](int i) { return numbers[i]; }

  Real numbers[kSize]{};
};

template <>
struct Local<0> {
  AMORE_LANES explicit Local(Array scratch) : numbers(scratch) {}
  AMORE_LANES Real& operator[](int i) const { return numbers[i]; }

  Array numbers;
};

/// Of Arrays or Locals, with at least one number.
template <class Left, class Right>
AMORE_LANES Real dot(Left&& a, Right&& b, int count) {
  Real sum = a[0] * b[0];
  for (int i = 1; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

/// Any operation but a number or a product, which Flow deals with itself.
AMORE_RARE Real apply(int operation, Real a, Real b) {
  // clang-format off
  switch (operation) {
    case AMORE_OP_NEGATE:   return -a;
    case AMORE_OP_ADD:      return a + b;
    case AMORE_OP_SUBTRACT: return a - b;
    case AMORE_OP_DIVIDE:   return a / b;
    case AMORE_OP_SQRT:     return sqrt_of(a < 0 ? all(0) : a);
    case AMORE_OP_ABS:      return abs_of(a);
    case AMORE_OP_SIGN:     return sign_of(a);
    case AMORE_OP_MIN:      return b < a ? b : a;
    case AMORE_OP_MAX:      return a < b ? b : a;
    default:                return elementary(operation, a, b);
  }
  // clang-format on
}

struct Partials {
  Real first, second;
};

/// The derivatives of apply(), whose result was `value`.
AMORE_RARE Partials partials(int operation, Real a, Real b, Real value) {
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
