// The reference's innovations against what needs no filter: the joint Gaussian, formulas and finite differences.
#include <cmath>
#include <functional>
#include <numbers>

#include "amore/kernels.hpp"
#include "tests/catch.hpp"
#include "tests/kernels/parity/parity.hpp"

namespace amore::kernels::testing {
namespace {

using Numbers = std::vector<double>;

/// The reference's outputs, by name.
struct Innovated {
  explicit Innovated(const InnovationsData& data) : results(expected(kInnovations, data)) {}

  const Numbers& operator[](const std::string& name) const {
    return std::ranges::find(results, name, &Output::name)->values;
  }

  Results results;
};

Approx near(double value, double error = 1e-10) { return Approx(value).epsilon(error).margin(error); }

double log_normal(double e, double variance) {
  return -(std::log(2 * std::numbers::pi * variance) + e * e / variance) / 2;
}

/// A Gaussian variable, as a mean plus multiples of independent standard normal ones.
struct Gaussian {
  static constexpr int kSources = 64;

  void add(double factor, const Gaussian& other) {
    mean += factor * other.mean;
    for (int i = 0; i < kSources; ++i) loads[i] += factor * other.loads[i];
  }
  double covariance(const Gaussian& other) const {
    double sum = 0;
    for (int i = 0; i < kSources; ++i) sum += loads[i] * other.loads[i];
    return sum;
  }

  double mean = 0;
  Numbers loads = Numbers(kSources);
};

/// Every state and cell of one window of a linear system under Euler's rule, whose first row is empty.
struct JointGaussian {
  explicit JointGaussian(const InnovationsData& data) {
    const int count = data.shape.states, variables = count + data.shape.inputs;
    std::vector<Gaussian> x(count);
    for (int m = 0; m < count; ++m) x[m] = noisy({.mean = data.guess[m]}, data.start_variance[m]);
    states = x;
    // x + scale * (the sum of an equation's summands), at a row's inputs.
    const auto add_terms = [&](Gaussian sum, int equation, double scale, std::int64_t row) {
      for (std::size_t c = 0; c < data.summands.size(); ++c) {
        const int v = data.summands[c].value;
        if (data.summands[c].equation != equation) continue;
        const Gaussian known{.mean = v < variables ? data.values[row * variables + v] : 1};
        sum.add(scale * data.coefficients[c], v < count ? x[v] : known);
      }
      return sum;
    };
    const amore_window& window = data.windows[0];
    for (std::int64_t row = window.first + 1; row < window.first + window.rows; ++row) {
      const double dt = data.time[row] - data.time[row - 1];
      for (int m = 0; m < count; ++m)
        states.push_back(noisy(add_terms(x[m], m, dt, row - 1), data.process_variance[m] * dt));
      x.assign(states.end() - count, states.end());
      for (int m = 0; m < count; ++m) {
        if (std::isnan(data.values[row * variables + m])) continue;
        const double variance = data.measurement_variance[m] * data.noise_gain[row * count + m];
        cells.push_back(noisy(add_terms(x[m], count + m, 1, row), variance));
        cells.back().mean -= data.values[row * variables + m];
      }
    }
  }

  Gaussian noisy(Gaussian variable, double variance) {
    variable.loads.at(sources++) = std::sqrt(variance);
    return variable;
  }

  /// Conditions every variable on all the cells, by Gram and Schmidt, and returns their joint log-density.
  double condition() {
    double log_density = 0;
    for (const Gaussian cell : std::as_const(cells)) {  // NOLINT(performance-for-range-copy): the loop changes it
      const double variance = cell.covariance(cell);
      log_density += log_normal(cell.mean, variance);
      for (Gaussian& other : states) other.add(-other.covariance(cell) / variance, cell);
      for (Gaussian& other : cells) other.add(-other.covariance(cell) / variance, cell);
    }
    return log_density;
  }

  int sources = 0;
  std::vector<Gaussian> states;  ///< [T, M]
  std::vector<Gaussian> cells;   ///< each less its observed value
};

/// The central difference of some outputs by one number of the data.
Numbers slopes_by(double& parameter, const std::function<Numbers()>& outputs) {
  constexpr double kStep = 1e-6;
  const double saved = parameter;
  parameter = saved + kStep;
  Numbers slopes = outputs();
  parameter = saved - kStep;
  const Numbers lower = outputs();
  parameter = saved;
  for (std::size_t i = 0; i < slopes.size(); ++i) slopes[i] = (slopes[i] - lower[i]) / (2 * kStep);
  return slopes;
}

/// sum(weight * log_density), from the innovations, since the output is rounded to single precision.
double weighted_score(const InnovationsData& data) {
  const Innovated out(data);
  const int states = data.shape.states;
  const double nu = data.shape.degrees_of_freedom, gate = data.shape.gate;
  double sum = 0;
  for (std::size_t i = 0; i < out["log_density"].size(); ++i) {
    if (std::isnan(out["innovation"][i * states])) continue;
    double d = 0, cost = 0;
    for (std::size_t cell = i * states; cell < (i + 1) * states; ++cell) {
      d += std::pow(out["innovation"][cell], 2) / out["variance"][cell];
      cost += std::log(out["variance"][cell]);
    }
    cost += nu > 0 ? (nu + states) * std::log1p(d / nu) : gate > 0 && d > gate ? 2 * gate - gate * gate / d : d;
    sum -= (data.weight.empty() ? 1 : data.weight[i]) * cost / 2;
  }
  return sum;
}

/// One window of one state with no terms, at times 0, 1, 2, ..., with all variances 1.
InnovationsData random_walk(const Numbers& values, InnovationsCase shape = {}) {
  shape.windows = shape.states = 1;
  shape.longest = std::ssize(values);
  shape.degree = -1;
  InnovationsData data(shape);
  data.windows[0] = {.rows = shape.longest};
  data.values = values;
  data.time.clear();
  for (std::size_t t = 0; t < values.size(); ++t) data.time.push_back(static_cast<double>(t));
  data.process_variance.assign(shape.modes, 1);
  data.measurement_variance = data.start_variance = {1};
  return data;
}

}  // namespace

TEST_CASE("a linear system's likelihood, smoothed states and last belief are those of the joint Gaussian") {
  constexpr int kStates = 3, kRows = 8;
  InnovationsData data({.name = "linear",
                        .windows = 1,
                        .longest = kRows,
                        .states = kStates,
                        .inputs = 1,
                        .degree = 1,
                        .observes = true,
                        .substeps = 0,
                        .empty = 0.3,
                        .extras = true,
                        .guided = GENERATE(false, true)});
  std::fill_n(&data.values[data.windows[0].first * (kStates + 1)], kStates, NAN);
  JointGaussian joint(data);
  const Innovated out(data);
  CHECK(out["log_likelihood"][0] == near(joint.condition()));
  for (int i = 0; i < kRows * kStates; ++i) CHECK(out["smoothed"][i] == near(joint.states[i].mean));
  const Gaussian* last = &joint.states[(kRows - 1) * kStates];
  for (int m = 0; m < kStates; ++m) {
    CHECK(out["filtered"][(kRows - 1) * kStates + m] == near(last[m].mean));
    for (int n = 0; n < kStates; ++n)
      CHECK(out["belief"][1 + kStates + m * kStates + n] == near(last[m].covariance(last[n])));
  }
}

TEST_CASE("full rows that are states have the step likelihood") {
  const StepsData steps({.name = "composed", .count = 9, .degrees_of_freedom = GENERATE(0.0F, 4.0F)});
  const int modes = steps.shape.modes, terms = static_cast<int>(steps.terms.size());
  InnovationsData data({.name = "composed",
                        .windows = 9,
                        .longest = 2,
                        .modes = modes,
                        .rows_are_states = true,
                        .degrees_of_freedom = steps.shape.degrees_of_freedom});
  // Term p of the library is node p, and so value 2 + p.
  data.nodes = {{.number = 1}};
  for (int p = 1; p < terms; ++p) {
    const amore_term& term = steps.terms[p];
    data.nodes.push_back({AMORE_OP_MULTIPLY, 2 + (term.kind == AMORE_TERM_PRODUCT ? term.parent : 0), term.variable});
  }
  for (int c = 0; c < 2 * terms; ++c) data.summands.at(c) = {c / terms, 2 + c % terms};
  data.coefficients.assign(steps.coefficients.begin(), steps.coefficients.end());
  data.substeps.assign(modes, 0);
  std::vector<float> log_variance;
  for (int i = 0; i < 2 * modes; ++i) {
    log_variance.push_back(static_cast<float>(std::log(2 * data.measurement_variance[i % 2])));
    log_variance.push_back(static_cast<float>(std::log(data.process_variance[i])));
  }
  data.time = data.values = {};
  for (int n = 0; n < 9; ++n) {
    data.windows[n] = {.first = 2 * n, .rows = 2, .place = 2 * n};
    data.time.insert(data.time.end(), {0, steps.dt[n]});
    data.values.insert(data.values.end(),
                       {steps.start[2 * n], steps.start[2 * n + 1], steps.end[2 * n], steps.end[2 * n + 1]});
  }
  amore_steps composed = steps.steps();
  composed.log_variance = log_variance.data();
  std::vector<float> wanted(9 * modes);
  Host(AMORE_BACKEND_REFERENCE).step_likelihood(composed, wanted.data());
  const Innovated out(data);
  for (int i = 0; i < 9 * modes; ++i) CHECK(out["log_density"][(i / modes + 1) * modes + i] == near(wanted[i], 1e-5));
}

TEST_CASE("a step integrates a decay and each kind of input, in either direction") {
  const bool backwards = GENERATE(false, true);
  InnovationsData data({.name = "integrals",
                        .windows = 1,
                        .longest = 2,
                        .states = 4,
                        .inputs = 3,
                        .degree = -1,
                        .substeps = 200,
                        .extras = true,
                        .backwards = backwards});
  data.summands = {{0, 4}, {1, 5}, {2, 6}, {3, 3}};
  data.coefficients = {1, 1, 1, -0.5};
  data.windows[0] = {.rows = 2};
  // Each input goes from 1 to 27, and the smooth one is t^3.
  data.time = {1, 3};
  data.values = {0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 1, 27, 27, 27};
  data.input_slopes = {NAN, 3, NAN, NAN, 27, NAN};
  data.noise_gain.clear();
  const double sign = backwards ? -1 : 1;
  const Numbers wanted = {-28 * sign, -20 * sign, -2 * sign, 1 - std::exp(-sign)};
  const Innovated out(data);
  for (int m = 0; m < 4; ++m) CHECK(out["innovation"][(backwards ? 0 : 4) + m] == near(wanted[m]));
}

TEST_CASE("each operation gives its function") {
  constexpr double a = 0.6, b = -1.5;
  const Numbers wanted = {7,
                          -a,
                          a + b,
                          a - b,
                          a * b,
                          a / b,
                          std::pow(a, b),
                          std::sin(a),
                          std::cos(a),
                          std::tan(a),
                          std::atan(a),
                          std::tanh(a),
                          std::exp(a),
                          std::log(a),
                          std::sqrt(a),
                          a,
                          1,
                          b,
                          a};
  for (int operation = 0; operation <= AMORE_OP_MAX; ++operation) {
    InnovationsData data = random_walk({0, 0}, {.inputs = 2, .substeps = 0});
    data.values = {0, a, b, 0, a, b};
    data.nodes = {{operation, 1, 2, 7}};
    data.summands = {{0, 3}};
    data.coefficients = {1};
    CHECK(Innovated(data)["innovation"][1] == near(-wanted.at(operation)));
  }
}

TEST_CASE("the derivatives of a free run and of rows that are states match finite differences") {
  // clang-format off
  InnovationsData data(GENERATE(values<InnovationsCase>({
      {.name = "a free run", .longest = 6, .inputs = 3, .degree = 1, .observes = true, .substeps = 2, .process = 0, .extras = true},
      {.name = "a free run through every operation", .longest = 5, .inputs = 1, .degree = 0, .functions = true, .process = 0, .backwards = true},
      {.name = "Euler", .longest = 4, .substeps = 0, .sparse = true, .rows_are_states = true},
      {.name = "modes", .longest = 4, .modes = 3, .extras = true, .rows_are_states = true},
      {.name = "a gate", .longest = 4, .rows_are_states = true, .gate = 1},
      {.name = "Student-t", .longest = 4, .modes = 2, .rows_are_states = true, .degrees_of_freedom = 3}})));
  // clang-format on
  INFO(data.shape.name);
  const int states = data.shape.states;
  if (!data.shape.rows_are_states) {
    // A start that is known exactly leaves every gain at 0.
    data.start_variance.assign(states, 0);
    data.guess.assign(data.windows.size() * states, 0.3);
    for (amore_window& window : data.windows) {
      window.first = 1 + (&window - data.windows.data()) * (window.rows - 2);
      window.rows -= 2;
      const std::int64_t start = window.first + (data.shape.backwards ? window.rows - 1 : 0);
      std::fill_n(&data.values[start * (states + data.shape.inputs)], states, NAN);
    }
  }
  const Innovated out(data);
  const auto score = [&] { return Numbers{weighted_score(data)}; };
  std::vector<Numbers> jacobian;
  for (std::size_t c = 0; c < data.coefficients.size(); ++c) {
    CHECK(out["gradient"][c] == near(slopes_by(data.coefficients[c], score)[0], 1e-6));
    jacobian.push_back(slopes_by(data.coefficients[c], [&] { return Innovated(data)["innovation"]; }));
  }
  for (std::size_t i = 0; data.shape.rows_are_states && i < data.process_variance.size(); ++i) {
    CHECK(out["grad_process_variance"][i] == near(slopes_by(data.process_variance[i], score)[0], 1e-6));
  }
  if (data.shape.modes > 1 || data.shape.gate > 0) return;
  for (std::size_t i = 0; i < out["gauss_newton"].size(); ++i) {
    const Numbers &left = jacobian[i / jacobian.size()], &right = jacobian[i % jacobian.size()];
    double sum = 0;
    for (std::size_t cell = 0; cell < left.size(); ++cell) {
      if (std::isnan(left[cell])) continue;
      sum += (data.weight.empty() ? 1 : data.weight[cell / states]) * left[cell] * right[cell] / out["variance"][cell];
    }
    CHECK(out["gauss_newton"][i] == near(sum, 1e-6));
  }
}

TEST_CASE("the gradient is exact through the filter's updates for coefficients that move no gain") {
  InnovationsData data({.name = "forcing", .inputs = 1, .degree = 1, .latent = 1});
  const Innovated out(data);
  for (std::size_t c = 0; c < data.summands.size(); ++c) {
    if (data.summands[c].value < data.shape.states) continue;
    const Numbers slopes = slopes_by(data.coefficients[c], [&] { return Innovated(data)["log_likelihood"]; });
    CHECK(out["gradient"][c] == near(slopes[0] + slopes[1] + slopes[2], 1e-6));
  }
}

TEST_CASE("modes that are never left are a mixture of separate filters") {
  const InnovationsData data({.name = "apart", .windows = 1, .modes = 3, .empty = 0.2, .leaving = 0});
  double likelihood = 0;
  for (int k = 0; k < 3; ++k) {
    InnovationsData alone = data;
    alone.shape.modes = 1;
    std::copy_n(&data.coefficients[k * data.summands.size()], data.summands.size(), alone.coefficients.begin());
    std::copy_n(&data.process_variance[2 * k], 2, alone.process_variance.begin());
    alone.substeps[0] = data.substeps[k];
    likelihood += std::exp(Innovated(alone)["log_likelihood"][0]) / 3;
  }
  CHECK(Innovated(data)["log_likelihood"][0] == near(std::log(likelihood)));
}

TEST_CASE("mixing keeps the mean and variance of the modes' mixture") {
  InnovationsData data = random_walk({0, NAN}, {.modes = 2});
  data.leaving = {0.2, 0.4};
  Numbers belief = {0.75, 1, 2, 0.25, 5, 3};
  amore_innovation_call call = data.call();
  call.resume = belief.data();
  Host(AMORE_BACKEND_REFERENCE).innovations(call, {.belief = belief.data()});
  // Mode 0 takes shares of 0.6 and 0.1, and mode 1 of 0.15 each. The step then adds a variance of 1.
  const Numbers wanted = {0.7, 11.0 / 7, 15.0 / 7 + 16 * 6.0 / 49 + 1, 0.3, 3, 2.5 + 4 + 1};
  for (int i = 0; i < 6; ++i) CHECK(belief[i] == near(wanted[i]));
}

TEST_CASE("a filter that resumes at every row gives what one call gives") {
  const InnovationsData data(
      {.name = "live", .windows = 1, .inputs = 1, .modes = 3, .empty = 0.3, .rows_are_states = GENERATE(false, true)});
  const Innovated whole(data);
  Numbers belief(whole["belief"].size());
  amore_innovation_call call = data.call();
  double sum = 0;
  for (std::int64_t t = 0; t + 1 < data.shape.longest; ++t) {
    const amore_window window = {.first = data.windows[0].first + t, .rows = 2};
    call.window = &window;
    call.resume = t > 0 ? belief.data() : nullptr;
    double log_likelihood = 0;
    Host(AMORE_BACKEND_REFERENCE).innovations(call, {.log_likelihood = &log_likelihood, .belief = belief.data()});
    sum += log_likelihood;
  }
  CHECK(sum == whole["log_likelihood"][0]);
  CHECK(belief == whole["belief"]);
}

TEST_CASE("a row beyond the gate has a bounded cost, restarts the filter and cuts the smoother") {
  const Innovated out(random_walk({0, 30, 33}, {.gate = 10}));
  CHECK(out["log_likelihood"][0] == near(log_normal(0, 3) - (20 - 100.0 / 300) / 2 + log_normal(3, 3)));
  CHECK(out["smoothed"][0] == 0);
  CHECK(out["filtered"][1] == 30);
  CHECK(out["smoothed"][1] == near(31));
}

TEST_CASE("a far row scores the shared tail, and has no derivative") {
  InnovationsData data = random_walk({0, 1e4}, {.degrees_of_freedom = 4, .shared_tail = true});
  const Innovated out(data);
  // One row in 100, over 20 nats, on either side.
  CHECK(out["log_likelihood"][0] == near(std::log(0.01 / 20 / 2 / std::sqrt(1e8 + 3))));
  CHECK(out["grad_process_variance"][0] == 0);
}

TEST_CASE("an empty row and a repeated time score 0, and a prediction that is not finite restarts the filter") {
  InnovationsData data = random_walk({1, NAN, 2, -3, 5});
  data.time = {0, 1, 1, 2, 3};
  data.nodes = {{AMORE_OP_SIGN}, {AMORE_OP_LOG, 1}};
  data.summands = {{0, 2}};
  data.coefficients = {1};
  const Innovated out(data);
  CHECK(out["log_density"][1] == 0);
  CHECK(out["log_density"][2] == 0);
  REQUIRE(out["filtered"][3] < 0);
  CHECK(out["innovation"][4] == INFINITY);
  CHECK(out["log_density"][4] == -1e30F);
  CHECK(out["belief"] == Numbers{1, 5, 1});
}

}  // namespace amore::kernels::testing
