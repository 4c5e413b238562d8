// Each kernel through its public call. A state is a (step, mode, count) of a chain, a (step, mode) of the step
// likelihood, and a (row, term) of the features.
#include "amore/kernels.hpp"

#include <map>
#include <memory>

#include "bench/measure.hpp"
#include "bench/workloads.hpp"
#include "core/random.hpp"

namespace amore::bench {
namespace {

using kernels::Host;

/// What a vector exponential or logarithm counts as in a bound.
constexpr double kMultiplyAddsInFunction = 8;

/// Drawn once: the long series takes longer to draw than to smooth.
ChainArrays& arrays_of(const Workload& workload) {
  static std::map<std::string, ChainArrays> drawn;
  return drawn.try_emplace(workload.name, workload).first->second;
}

/// `passes` is how often each state and each transition must be multiplied; `copies` is 2 if outputs mirror the inputs.
Timed chain_work(const Workload& workload, int passes, int copies, std::function<void()> call) {
  const ChainArrays& arrays = arrays_of(workload);
  const auto logs = static_cast<double>(arrays.log_emission.size() + arrays.log_transition.size());
  const double pairs = workload.states() / workload.counts * workload.modes;
  return {std::move(call), workload.states(), passes * (workload.states() + pairs) + kMultiplyAddsInFunction * logs,
          logs * copies * sizeof(float)};
}

void add_chain_benchmarks(const Workload& workload) {
  const bool is_example = workload.name == "hopper" || workload.name == "plain";
  add_benchmarks("forward_backward/" + workload.name, is_example, [&](amore_backend backend, int threads) {
    return chain_work(workload, 3, 2, [host = std::make_shared<Host>(backend, threads), &arrays = arrays_of(workload)] {
      host->forward_backward(arrays.chain, arrays.smoothed);
    });
  });
  if (!is_example) return;
  add_benchmarks("filter/" + workload.name, true, [&](amore_backend backend, int threads) {
    return chain_work(workload, 1, 1, [host = std::make_shared<Host>(backend, threads), &arrays = arrays_of(workload)] {
      host->filter(arrays.chain, nullptr, {.filtered = arrays.posterior.data()});
    });
  });
  add_benchmarks("viterbi/" + workload.name, false, [&](amore_backend backend, int threads) {
    const auto modes = std::make_shared<std::vector<std::int32_t>>(workload.batch * workload.steps);
    return chain_work(workload, 1, 1,
                      [host = std::make_shared<Host>(backend, threads), &arrays = arrays_of(workload), modes] {
                        host->viterbi(arrays.chain, modes->data(), nullptr);
                      });
  });
}

/// A batch of the hopper: 40 series of 150 steps in two states, three modes, and monomials up to degree 2.
struct HopperSteps {
  static constexpr int kRows = 6000, kStates = 2, kModes = 3, kTerms = 6;
  static constexpr amore_term kLibrary[kTerms] = {{AMORE_TERM_ONE},           {AMORE_TERM_VARIABLE, 0},
                                                  {AMORE_TERM_VARIABLE, 1},   {AMORE_TERM_PRODUCT, 0, 1},
                                                  {AMORE_TERM_PRODUCT, 1, 1}, {AMORE_TERM_PRODUCT, 1, 2}};

  HopperSteps(amore_backend backend, int threads) : host(backend, threads) {}

  std::vector<float> draw(int count) {
    std::vector<float> values(count);
    for (float& value : values) value = static_cast<float>(random.uniform(0.01, 1));
    return values;
  }

  Host host;
  Random random{0};
  std::vector<float> points = draw((kRows + 1) * kStates), dt = draw(kRows);
  std::vector<float> coefficients = draw(kModes * kStates * kTerms), log_variance = draw(kModes * kStates * 2);
  std::vector<float> features = draw(kRows * kTerms), density = draw(kRows * kModes);
  std::vector<float> grad_points = points, grad_coefficients = coefficients, grad_log_variance = log_variance;
  amore_steps steps = {.count = kRows,
                       .states = kStates,
                       .modes = kModes,
                       .scheme = AMORE_SCHEME_TRAPEZOID,
                       .degrees_of_freedom = 4,
                       .library = {kStates, kTerms, kLibrary},
                       .start = points.data(),
                       .end = points.data() + kStates,
                       .dt = dt.data(),
                       .coefficients = coefficients.data(),
                       .log_variance = log_variance.data()};
};

struct RowWork {
  double states;
  double multiply_adds;
  double floats;
};

void add_row_benchmarks(const std::string& name, RowWork row, void (*call)(HopperSteps&)) {
  add_benchmarks(name + "/hopper", true, [=](amore_backend backend, int threads) {
    constexpr double kRows = HopperSteps::kRows;
    return Timed{[call, data = std::make_shared<HopperSteps>(backend, threads)] { call(*data); }, kRows * row.states,
                 kRows * row.multiply_adds, kRows * row.floats * sizeof(float)};
  });
}

const bool kKernelsAdded = [] {
  for (const Workload& workload : workloads()) add_chain_benchmarks(workload);

  constexpr double kStates = HopperSteps::kStates, kModes = HopperSteps::kModes, kTerms = HopperSteps::kTerms;
  constexpr double kProducts = kModes * kStates * kTerms, kStepFloats = kStates + 1 + kModes;
  add_row_benchmarks("features", {kTerms, kTerms, kStates + kTerms}, [](HopperSteps& data) {
    data.host.features(data.steps.library, data.steps.count, data.points.data(), data.features.data());
  });
  add_row_benchmarks("features_backward", {kTerms, 3 * kTerms, 2 * kStates + kTerms}, [](HopperSteps& data) {
    data.host.features_backward(data.steps.library, data.steps.count, data.points.data(), data.features.data(),
                                data.grad_points.data());
  });
  add_row_benchmarks("step_likelihood",
                     {kModes, 2 * kTerms + kProducts + 2 * kModes * kMultiplyAddsInFunction, kStepFloats},
                     [](HopperSteps& data) { data.host.step_likelihood(data.steps, data.density.data()); });
  add_row_benchmarks("step_likelihood_backward", {kModes, 2 * kTerms + 2 * kProducts, kStepFloats},
                     [](HopperSteps& data) {
                       data.host.step_likelihood_backward(data.steps, data.density.data(),
                                                          data.grad_coefficients.data(), data.grad_log_variance.data());
                     });
  return true;
}();

}  // namespace
}  // namespace amore::bench
