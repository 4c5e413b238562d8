// EM for a switching autoregression, y_t = slope[k] y_t-1 + noise of deviation sigma[k], in which the mode k is a
// Markov chain. The whole E step is one call.
#include <amore/kernels.hpp>
#include <array>
#include <cmath>
#include <cstdio>
#include <random>
#include <vector>

constexpr int kModes = 2;
constexpr int kSteps = 5000;

struct Model {
  std::array<double, kModes> slope;
  std::array<double, kModes> sigma;
  std::array<double, kModes> persistence;  // The probability of keeping the mode.
};

struct Expectations {
  double log_likelihood = 0;
  std::vector<float> posterior = std::vector<float>(kSteps * kModes);
  std::array<float, kModes * kModes> transitions{};  // How often each is taken.
};

std::vector<double> simulate(const Model& model) {
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed): the same data on every run.
  std::normal_distribution<double> normal;
  std::vector<double> y{0};
  for (int t = 0, k = 0; t < kSteps; ++t) {
    y.push_back(model.slope[k] * y.back() + model.sigma[k] * normal(random));
    if (!std::bernoulli_distribution(model.persistence[k])(random)) k = 1 - k;
  }
  return y;
}

Expectations expect(amore::kernels::Host& host, const Model& model, const std::vector<double>& y) {
  std::vector<float> log_emission(kSteps * kModes);
  std::array<float, kModes * kModes> log_transition{};
  for (int k = 0; k < kModes; ++k) {
    for (int t = 0; t < kSteps; ++t) {
      const double z = (y[t + 1] - model.slope[k] * y[t]) / model.sigma[k];
      log_emission[t * kModes + k] = static_cast<float>(-z * z / 2 - std::log(model.sigma[k] * std::sqrt(2 * M_PI)));
    }
    log_transition[k * kModes + k] = static_cast<float>(std::log(model.persistence[k]));
    log_transition[k * kModes + 1 - k] = static_cast<float>(std::log1p(-model.persistence[k]));
  }
  const std::array<float, kModes> stay{};  // With one count that always resets, the chain is a plain HMM.
  const std::array<float, kModes> log_initial{std::log(0.5F), std::log(0.5F)};

  amore_chain chain{};
  chain.batch = 1;
  chain.steps = kSteps;
  chain.modes = kModes;
  chain.counts = 1;
  chain.log_emission = log_emission.data();
  chain.log_transition = log_transition.data();
  chain.stay = stay.data();
  chain.log_initial = log_initial.data();

  // The gradient by a log-probability is the expected number of times that it is used.
  Expectations expected;
  amore_smoothed out{};
  out.log_likelihood = &expected.log_likelihood;
  out.posterior = expected.posterior.data();
  out.grad_transition = expected.transitions.data();
  host.forward_backward(chain, out);
  return expected;
}

Model maximise(const Expectations& expected, const std::vector<double>& y) {
  Model model{};
  for (int k = 0; k < kModes; ++k) {
    double count = 0, xx = 0, xy = 0, yy = 0;
    for (int t = 0; t < kSteps; ++t) {
      const double weight = expected.posterior[t * kModes + k];
      count += weight;
      xx += weight * y[t] * y[t];
      xy += weight * y[t] * y[t + 1];
      yy += weight * y[t + 1] * y[t + 1];
    }
    const float* from = &expected.transitions[k * kModes];
    model.slope[k] = xy / xx;
    model.sigma[k] = std::sqrt((yy - model.slope[k] * xy) / count);
    model.persistence[k] = from[k] / (from[0] + from[1]);
  }
  return model;
}

int main() {
  const Model truth{{0.9, -0.6}, {0.3, 1.0}, {0.98, 0.95}};
  const std::vector<double> y = simulate(truth);

  amore::kernels::Host host;
  Model model{{0.2, -0.2}, {1, 1}, {0.8, 0.8}};
  for (int iteration = 0; iteration < 30; ++iteration) model = maximise(expect(host, model, y), y);

  bool recovered = true;
  for (int k = 0; k < kModes; ++k) {
    std::printf("mode %d: slope %.2f (true %.2f), sigma %.2f (%.2f), persistence %.3f (%.3f)\n", k, model.slope[k],
                truth.slope[k], model.sigma[k], truth.sigma[k], model.persistence[k], truth.persistence[k]);
    recovered = recovered && std::abs(model.slope[k] - truth.slope[k]) < 0.08 &&
                std::abs(model.sigma[k] - truth.sigma[k]) < 0.08 &&
                std::abs(model.persistence[k] - truth.persistence[k]) < 0.03;
  }
  return recovered ? 0 : 1;
}
