// The reference against what needs no recursion: the enumeration of all paths, formulas and finite differences.
#include <cmath>
#include <functional>
#include <numbers>

#include "amore/kernels.hpp"
#include "tests/catch.hpp"
#include "tests/kernels/parity/parity.hpp"

namespace amore::kernels::testing {
namespace {

using Doubles = std::vector<double>;

Doubles widen(const std::vector<float>& values) { return {values.begin(), values.end()}; }

/// One sequence in double precision.
struct Tiny {
  explicit Tiny(const ChainData& data)
      : chain(data.chain()),
        log_emission(widen(data.log_emission)),
        log_transition(widen(data.log_transition)),
        stay(widen(data.stay)),
        log_initial(widen(data.log_initial)),
        interrupt(widen(data.interrupt)) {
    chain.type = AMORE_FLOAT64;
    chain.log_emission = log_emission.data();
    chain.log_transition = log_transition.data();
    chain.stay = stay.data();
    chain.log_initial = log_initial.data();
    chain.interrupt = interrupt.empty() ? nullptr : interrupt.data();
  }

  /// The probability of a step between two states, each numbered mode * D + count.
  double step(int t, int from, int to) const {
    const int modes = chain.modes, counts = chain.counts;
    if (t == 0) {
      const double count = chain.start_at_any_count != 0 ? 1.0 / counts : to % counts == 0;
      return std::exp(log_initial[to / counts]) * count;
    }
    const double go_on = stay[from] * (1 - (interrupt.empty() ? 0 : interrupt[t]));
    const int cell = ((chain.transition_per_step != 0 ? t : 0) * modes + from / counts) * modes + to / counts;
    const int onward = from % counts == counts - 1 ? from : from + 1;
    return (to == onward ? go_on : 0) + (to % counts == 0 ? (1 - go_on) * std::exp(log_transition[cell]) : 0);
  }

  /// Calls visit(modes, probability) for every path of so many steps.
  void each_path(int steps, const std::function<void(const std::vector<int>&, double)>& visit) const {
    std::vector<int> modes(steps);
    const std::function<void(int, int, double)> extend = [&](int t, int from, double probability) {
      if (t == steps) return visit(modes, probability);
      for (int to = 0; to < chain.modes * chain.counts; ++to) {
        modes[t] = to / chain.counts;
        const double factor = step(t, from, to) * std::exp(log_emission[t * chain.modes + modes[t]]);
        if (factor != 0) extend(t + 1, to, probability * factor);
      }
    };
    extend(0, 0, 1);
  }

  double likelihood(int steps) const {
    double sum = 0;
    each_path(steps, [&](const std::vector<int>&, double probability) { sum += probability; });
    return sum;
  }

  amore_chain chain;
  Doubles log_emission, log_transition, stay, log_initial, interrupt;
};

std::vector<ChainCase> tiny_cases() {
  std::vector<ChainCase> cases;
  for (int variant = 0; variant < 24; ++variant) {
    cases.push_back({.name = "tiny " + std::to_string(variant),
                     .batch = 1,
                     .steps = variant < 3 ? variant + 1 : 5,
                     .modes = 2 + variant % 2,
                     .counts = 1 + variant / 2 % 3,
                     .durations = variant % 5 < 2 ? Durations::kGaps : Durations::kTail,
                     .transitions = variant % 7 < 2 ? Transitions::kNoSelf : Transitions::kUnnormalised,
                     .emissions = variant % 11 == 5 ? Emissions::kForbidding : Emissions::kFollowChain,
                     .per_step = variant % 3 != 0,
                     .any_count = variant / 6 % 2 == 1,
                     .interrupts = variant >= 12});
  }
  return cases;
}

template <class T>
double central_difference(T& value, double step, const std::function<double()>& function) {
  const T centre = value;
  const T above = value = centre + step;
  const double high = function();
  const T below = value = centre - step;
  const double low = function();
  value = centre;
  return std::isfinite(centre) ? (high - low) / (above - below) : 0;
}

double dot(const std::vector<float>& a, const std::vector<float>& b) {
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += std::isnan(b[i]) ? 0 : double{a[i]} * b[i];
  return sum;
}

}  // namespace

TEST_CASE("reference smoothing gives the sum over all paths, and its derivatives") {
  Host host(AMORE_BACKEND_REFERENCE);
  for (const ChainCase& description : tiny_cases()) {
    INFO(description.name);
    Tiny tiny{ChainData(description)};
    const auto enumerated = [&] { return std::log(tiny.likelihood(description.steps)); };
    Doubles* inputs[] = {&tiny.log_emission, &tiny.log_transition, &tiny.stay, &tiny.log_initial, &tiny.interrupt};
    std::vector<Doubles> grad;
    for (const Doubles* input : inputs) grad.emplace_back(input->size());
    double log_likelihood = 0;
    host.forward_backward(tiny.chain, {&log_likelihood, grad[0].data(), grad[1].data(), grad[2].data(), grad[3].data(),
                                       description.interrupts ? grad[4].data() : nullptr});
    REQUIRE(log_likelihood == Approx(enumerated()).epsilon(1e-12));

    // The enumerated likelihood is a polynomial in stay and interrupt, so it can be differenced across 0 and 1.
    for (std::size_t input = 0; input < grad.size(); ++input) {
      for (std::size_t i = 0; i < grad[input].size(); ++i) {
        INFO("input " << input << ", element " << i);
        REQUIRE(grad[input][i] == Approx(central_difference((*inputs[input])[i], 1e-7, enumerated)).margin(1e-6));
      }
    }
  }
}

TEST_CASE("the reference filter and Viterbi agree with the enumeration of all paths") {
  Host host(AMORE_BACKEND_REFERENCE);
  for (const ChainCase& description : tiny_cases()) {
    INFO(description.name);
    Tiny tiny{ChainData(description)};
    const int steps = description.steps, modes = description.modes;

    std::vector<int> path(steps), best_path;
    double log_probability = 0, best = 0;
    host.viterbi(tiny.chain, path.data(), &log_probability);
    tiny.each_path(steps, [&](const std::vector<int>& candidate, double probability) {
      if (probability > best) best_path = candidate;
      best = std::max(best, probability);
    });
    CHECK(path == best_path);
    CHECK(log_probability == Approx(std::log(best)).epsilon(1e-12));

    Doubles predicted(steps * modes), filtered(steps * modes);
    double log_likelihood = 0;
    host.filter(tiny.chain, nullptr, {&log_likelihood, predicted.data(), filtered.data()});
    CHECK(log_likelihood == Approx(std::log(tiny.likelihood(steps))).epsilon(1e-12));
    for (int t = steps - 1; t >= 0; --t) {
      for (const Doubles* result : {&filtered, &predicted}) {
        Doubles last_mode(modes);
        tiny.each_path(t + 1, [&](const std::vector<int>& prefix, double p) { last_mode[prefix[t]] += p; });
        const double total = tiny.likelihood(t + 1);
        for (int k = 0; k < modes; ++k) REQUIRE((*result)[t * modes + k] == Approx(last_mode[k] / total).margin(1e-12));
        std::fill_n(&tiny.log_emission[t * modes], modes, 0.0);  // The prediction has not seen step t.
      }
    }
  }
}

TEST_CASE("reference features and step densities follow their formulas") {
  Host host(AMORE_BACKEND_REFERENCE);
  const amore_term terms[] = {{AMORE_TERM_ONE},           {AMORE_TERM_VARIABLE, 0},   {AMORE_TERM_PRODUCT, 1, 1},
                              {AMORE_TERM_SIN, 0, 0, 2},  {AMORE_TERM_COS, 0, 0, 2},  {AMORE_TERM_EXP, 1, 0, 1},
                              {AMORE_TERM_SQRT, 0, 0, 8}, {AMORE_TERM_SQRT, 1, 0, 1}, {AMORE_TERM_ABS, 1, 0, 2}};
  const float start[] = {0.5, -3}, end[] = {1.5, -1};
  const Doubles wanted = {1, 0.5, -1.5, std::sin(1.0), std::cos(1.0), std::exp(-3.0), 2, 0, 6};
  std::vector<float> features(wanted.size());
  host.features({2, 9, terms}, 1, start, features.data());
  for (std::size_t p = 0; p < wanted.size(); ++p) CHECK(features[p] == Approx(wanted[p]));

  // dx/dt = 1 + 2 x over a step of 1/4, with variance 1 + 4 / 4.
  const float dt = 0.25, coefficients[] = {1, 2}, log_variance[] = {0, std::log(4.0F)};
  amore_steps steps = {1, 1, 1, AMORE_SCHEME_EULER, 0, {2, 2, terms}, start, end, &dt, coefficients, log_variance};
  float density = 0;
  host.step_likelihood(steps, &density);
  CHECK(density == Approx(-0.5 * 0.5 / 4 - 0.5 * std::log(4 * std::numbers::pi)));
  steps.scheme = AMORE_SCHEME_TRAPEZOID;
  steps.degrees_of_freedom = 1;  // Cauchy's distribution
  host.step_likelihood(steps, &density);
  CHECK(density == Approx(-std::log(std::numbers::pi * std::sqrt(2.0) * (1 + 0.25 * 0.25 / 2))));
}

TEST_CASE("reference gradients of features and steps agree with finite differences") {
  Host host(AMORE_BACKEND_REFERENCE);
  for (const StepsCase& description : steps_cases()) {
    if (description.count > 40 || description.modes > 3 || description.noise < 0.1) continue;
    INFO(description.name);
    StepsData data(description);
    const amore_steps steps = data.steps();
    const auto check_gradient = [](std::vector<float>& input, const std::vector<float>& gradient, double step,
                                   const std::function<double()>& function) {
      for (std::size_t i = 0; i < input.size(); ++i) {
        REQUIRE(gradient[i] == Approx(central_difference(input[i], step, function)).epsilon(5e-3).margin(5e-3));
      }
    };

    std::vector<float> density(data.grad_log_likelihood.size());
    const auto weighted_density = [&] {
      host.step_likelihood(steps, density.data());
      return dot(density, data.grad_log_likelihood);
    };
    std::vector<float> grad_coefficients(data.coefficients.size()), grad_log_variance(data.log_variance.size());
    host.step_likelihood_backward(steps, data.grad_log_likelihood.data(), grad_coefficients.data(),
                                  grad_log_variance.data());
    check_gradient(data.coefficients, grad_coefficients, 0.1 * description.noise, weighted_density);
    check_gradient(data.log_variance, grad_log_variance, 1e-2, weighted_density);

    for (float& x : data.points) x += std::copysign(0.05F, x);  // away from the kinks of sqrt and abs
    std::vector<float> features(data.grad_features.size()), grad_points(data.points.size());
    host.features_backward(steps.library, steps.count, data.points.data(), data.grad_features.data(),
                           grad_points.data());
    check_gradient(data.points, grad_points, 2e-3, [&] {
      host.features(steps.library, steps.count, data.points.data(), features.data());
      return dot(features, data.grad_features);
    });
  }
}

}  // namespace amore::kernels::testing
