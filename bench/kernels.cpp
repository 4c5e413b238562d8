// Each kernel through its public call. A state is a (step, mode, count) of a chain, a (step, mode) of the step
// likelihood, and a (row, term) of the features.
#include "amore/kernels.hpp"

#include <map>
#include <memory>

#include "bench/measure.hpp"
#include "bench/place.hpp"
#include "bench/workloads.hpp"
#include "core/random.hpp"
#include "models/inference/device.hpp"

namespace amore::bench {
namespace {

/// Drawn once: the long series takes longer to draw than to smooth.
ChainArrays& arrays_of(const Workload& workload) {
  static std::map<std::string, ChainArrays> drawn;
  return drawn.try_emplace(workload.name, workload).first->second;
}

/// A workload's inputs on a back end, and room for every output.
struct PlacedChain : Place {
  PlacedChain(const Workload& workload, const ChainArrays& arrays, amore_backend backend, int threads)
      : Place(backend, threads),
        chain{.batch = workload.batch,
              .steps = workload.steps,
              .modes = workload.modes,
              .counts = workload.counts,
              .transition_per_step = !workload.is_plain(),
              .log_emission = hold(arrays.log_emission),
              .log_transition = hold(arrays.log_transition),
              .stay = hold(arrays.stay),
              .log_initial = hold(arrays.log_initial)},
        smoothed{hold(std::vector<double>(workload.batch)), hold(arrays.log_emission), hold(arrays.log_transition),
                 hold(arrays.stay), hold(arrays.log_initial)},
        modes(hold(std::vector<std::int32_t>(workload.batch * workload.steps))) {}

  amore_chain chain;
  amore_smoothed smoothed;
  std::int32_t* modes;
};

struct ChainKernel {
  const char* name;
  int passes;  ///< How often each state and each transition must be multiplied.
  int copies;  ///< 2 if the outputs mirror the inputs.
  amore_status (*workspace)(const amore_context*, const amore_chain*, std::size_t*);
  amore_status (*call)(const PlacedChain&);
};

void add_chain_benchmarks(const ChainKernel& kernel, const Workload& workload, bool with_reference) {
  add_benchmarks(kernel.name + ("/" + workload.name), with_reference, [=](amore_backend backend, int threads) {
    const ChainArrays& arrays = arrays_of(workload);
    const auto on = std::make_shared<PlacedChain>(workload, arrays, backend, threads);
    on->make_room(kernel.workspace, &on->chain);
    const auto logs = static_cast<double>(arrays.log_emission.size() + arrays.log_transition.size());
    const double pairs = workload.states() / workload.counts * workload.modes;
    return Timed{.call = [on, kernel] { kernels::check(kernel.call(*on)); },
                 .stream = on->context()->stream,
                 .states = workload.states(),
                 .multiply_adds = kernel.passes * (workload.states() + pairs) + kMultiplyAddsInFunction * logs,
                 .bytes = logs * kernel.copies * sizeof(float)};
  });
}

void add_chain_benchmarks(const Workload& workload) {
  const auto smooth = [](const PlacedChain& on) {
    return amore_forward_backward(on.context(), &on.chain, &on.smoothed);
  };
  const auto filter = [](const PlacedChain& on) {
    const amore_filtered out{.filtered = on.smoothed.posterior};
    return amore_filter(on.context(), &on.chain, nullptr, &out);
  };
  const auto viterbi = [](const PlacedChain& on) { return amore_viterbi(on.context(), &on.chain, on.modes, nullptr); };
  const bool is_example = workload.name == "hopper" || workload.name == "plain";
  add_chain_benchmarks({"forward_backward", 3, 2, amore_forward_backward_workspace, smooth}, workload, is_example);
  if (!is_example) return;
  add_chain_benchmarks({"filter", 1, 1, amore_filter_workspace, filter}, workload, true);
  add_chain_benchmarks({"viterbi", 1, 1, amore_viterbi_workspace, viterbi}, workload, false);
}

/// Forward and backward together, with all gradients. Each sequence has its own blocks, so two stand for the batch.
double serial_instructions_a_step(Workload workload, const ptx::Counts& counts) {
  workload.batch = 2;
  PlacedChain on(workload, ChainArrays(workload), AMORE_BACKEND_CUDA, 0);
  on.make_room(amore_forward_backward_workspace, &on.chain);
  kernels::check(amore_forward_backward(on.context(), &on.chain, &on.smoothed));
  return static_cast<double>(counts.serial_instructions) / static_cast<double>(workload.steps);
}

/// The call is recorded and never run, so a short series lends it its arrays.
double blocks_for(const Workload& workload, const ptx::Counts& counts) {
  Workload lender = workload;
  lender.steps = 2;
  PlacedChain on(lender, ChainArrays(lender), AMORE_BACKEND_CUDA, 0);
  on.chain.steps = workload.steps;
  amore_context context = *on.context();
  kernels::check(amore_forward_backward_workspace(&context, &on.chain, &context.workspace_bytes));
  context.workspace = on.modes;
  on.device().record([&] { kernels::check(amore_forward_backward(&context, &on.chain, &on.smoothed)); });
  return static_cast<double>(counts.most_blocks);
}

void add_counts() {
  for (const char* name : {"hopper", "particles", "sharpest", "underflow"}) {
    const Workload workload = workload_named(name);
    add_count("serial_instructions_a_step/" + workload.name,
              {.least = 1, .most = workload.obeys_limits ? 500.0 : 3500.0},
              [=](const ptx::Counts& counts) { return serial_instructions_a_step(workload, counts); });
  }
  add_count("blocks/long", {.least = 256},
            [](const ptx::Counts& counts) { return blocks_for(workload_named("long"), counts); });
  add_count("rows_in_one_call/hopper", {.least = 1e5}, [](const ptx::Counts&) {
    const Workload hopper = workload_named("hopper");
    const amore_chain chain{.steps = hopper.steps, .modes = hopper.modes, .counts = hopper.counts};
    return static_cast<double>(hopper.steps * series_in_one_call(ops::open_device(AMORE_BACKEND_CUDA).get(), chain));
  });
  add_count("new_streams_in_ten_calls", {.most = 1}, [](const ptx::Counts& counts) {
    for (int call = 0; call < 10; ++call) ops::open_device(AMORE_BACKEND_CUDA);
    return static_cast<double>(counts.streams);
  });
}

/// A batch of the hopper: 40 series of 150 steps in two states, three modes, and monomials up to degree 2.
struct HopperSteps : Place {
  static constexpr int kRows = 6000, kStates = 2, kModes = 3, kTerms = 6;
  static constexpr amore_term kLibrary[kTerms] = {{AMORE_TERM_ONE},           {AMORE_TERM_VARIABLE, 0},
                                                  {AMORE_TERM_VARIABLE, 1},   {AMORE_TERM_PRODUCT, 0, 1},
                                                  {AMORE_TERM_PRODUCT, 1, 1}, {AMORE_TERM_PRODUCT, 1, 2}};

  HopperSteps(amore_backend backend, int threads) : Place(backend, threads) {}

  float* draw(int count) {
    std::vector<float> values(count);
    for (float& value : values) value = static_cast<float>(random.uniform(0.01, 1));
    return hold(values);
  }

  Random random{0};
  float *points = draw((kRows + 1) * kStates), *grad_points = draw(kRows * kStates);
  float *features = draw(kRows * kTerms), *density = draw(kRows * kModes);
  float *grad_coefficients = draw(kModes * kStates * kTerms), *grad_log_variance = draw(kModes * kStates * 2);
  amore_steps steps = {.count = kRows,
                       .states = kStates,
                       .modes = kModes,
                       .scheme = AMORE_SCHEME_TRAPEZOID,
                       .degrees_of_freedom = 4,
                       .library = {kStates, kTerms, hold(std::vector(std::begin(kLibrary), std::end(kLibrary)))},
                       .start = points,
                       .end = points + kStates,
                       .dt = draw(kRows),
                       .coefficients = draw(kModes * kStates * kTerms),
                       .log_variance = draw(kModes * kStates * 2)};
};

struct RowWork {
  double states;
  double multiply_adds;
  double floats;
};

void add_row_benchmarks(const std::string& name, RowWork row, amore_status (*call)(const HopperSteps&)) {
  add_benchmarks(name + "/hopper", true, [=](amore_backend backend, int threads) {
    constexpr double kRows = HopperSteps::kRows;
    const auto on = std::make_shared<HopperSteps>(backend, threads);
    if (name.starts_with("features")) {
      on->make_room(amore_features_workspace, &on->steps.library, on->steps.count);
    } else {
      on->make_room(amore_step_likelihood_workspace, &on->steps);
    }
    return Timed{.call = [on, call] { kernels::check(call(*on)); },
                 .stream = on->context()->stream,
                 .states = kRows * row.states,
                 .multiply_adds = kRows * row.multiply_adds,
                 .bytes = kRows * row.floats * sizeof(float)};
  });
}

const bool kKernelsAdded = [] {
  for (const Workload& workload : workloads()) add_chain_benchmarks(workload);
  add_counts();

  constexpr double kStates = HopperSteps::kStates, kModes = HopperSteps::kModes, kTerms = HopperSteps::kTerms;
  constexpr double kProducts = kModes * kStates * kTerms, kStepFloats = kStates + 1 + kModes;
  add_row_benchmarks("features", {kTerms, kTerms, kStates + kTerms}, [](const HopperSteps& on) {
    return amore_features(on.context(), &on.steps.library, on.steps.count, on.points, on.features);
  });
  add_row_benchmarks("features_backward", {kTerms, 3 * kTerms, 2 * kStates + kTerms}, [](const HopperSteps& on) {
    return amore_features_backward(on.context(), &on.steps.library, on.steps.count, on.points, on.features,
                                   on.grad_points);
  });
  add_row_benchmarks("step_likelihood",
                     {kModes, 2 * kTerms + kProducts + 2 * kModes * kMultiplyAddsInFunction, kStepFloats},
                     [](const HopperSteps& on) { return amore_step_likelihood(on.context(), &on.steps, on.density); });
  add_row_benchmarks("step_likelihood_backward", {kModes, 2 * kTerms + 2 * kProducts, kStepFloats},
                     [](const HopperSteps& on) {
                       return amore_step_likelihood_backward(on.context(), &on.steps, on.density, on.grad_coefficients,
                                                             on.grad_log_variance);
                     });
  return true;
}();

}  // namespace
}  // namespace amore::bench
