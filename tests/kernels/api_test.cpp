// What the C API promises beyond its numbers: statuses for wrong calls, and memory in proportion to T K.
#include <cmath>

#include "amore/kernels.hpp"
#include "tests/catch.hpp"
#include "tests/kernels/parity/cases.hpp"

namespace amore::kernels::testing {
namespace {

template <class Call>
amore_status status_of(const Call& call) {
  try {
    call();
  } catch (const Error& error) {
    return error.status();
  }
  return AMORE_OK;
}

}  // namespace

TEST_CASE("a wrong chain gives the status that names its fault") {
  const auto status = [](void (*spoil)(amore_chain&, ChainData&)) {
    ChainData data({.name = "wrong", .batch = 6, .ragged = true, .interrupts = true});
    amore_chain chain = data.chain();
    spoil(chain, data);
    const amore_status smoothing = status_of([&] { Host().forward_backward(chain, {}); });
    CHECK(status_of([&] { Host().filter(chain, nullptr, {}); }) == smoothing);
    CHECK(status_of([&] { Host().viterbi(chain, nullptr, nullptr); }) == smoothing);
    return smoothing;
  };
  CHECK(status([](auto&, auto&) {}) == AMORE_OK);
  CHECK(status([](auto& chain, auto&) { chain.stay = nullptr; }) == AMORE_NULL_ARGUMENT);
  CHECK(status([](auto& chain, auto&) { chain.log_emission = nullptr; }) == AMORE_NULL_ARGUMENT);
  CHECK(status([](auto& chain, auto&) { chain.steps = -1; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& chain, auto&) { chain.batch = INT64_MAX; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& chain, auto&) { chain.modes = 0; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& chain, auto&) { chain.modes = AMORE_MAX_MODES + 1; }) == AMORE_TOO_MANY_MODES);
  CHECK(status([](auto& chain, auto&) { chain.counts = AMORE_MAX_COUNTS + 1; }) == AMORE_TOO_MANY_COUNTS);
  CHECK(status([](auto& chain, auto&) { chain.type = AMORE_FLOAT64; }) == AMORE_UNSUPPORTED_TYPE);
  CHECK(status([](auto& chain, auto& data) { data.lengths[2] = chain.steps + 1; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto&, auto& data) { data.stay[1] = 1.5; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto& chain, auto& data) { data.interrupt[3 * chain.steps + 1] = -0.5; }) == AMORE_BAD_VALUE);
  CHECK_THAT(amore_status_text(AMORE_TOO_MANY_COUNTS), Mentions(std::to_string(AMORE_MAX_COUNTS)));
}

TEST_CASE("wrong steps give the status that names their fault") {
  const auto status = [](void (*spoil)(amore_steps&, StepsData&)) {
    StepsData data({.name = "wrong"});
    amore_steps steps = data.steps();
    spoil(steps, data);
    return status_of([&] { Host().step_likelihood(steps, data.grad_log_likelihood.data()); });
  };
  CHECK(status([](auto&, auto&) {}) == AMORE_OK);
  CHECK(status([](auto& steps, auto&) { steps.dt = nullptr; }) == AMORE_NULL_ARGUMENT);
  CHECK(status([](auto& steps, auto&) { steps.states = steps.library.variables + 1; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& steps, auto&) { steps.degrees_of_freedom = NAN; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.terms[3].parent = 3; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.terms[1].variable = 2; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.terms[1].kind = AMORE_TERM_ABS + 1; }) == AMORE_BAD_VALUE);
}

TEST_CASE("wrong innovations give the status that names their fault") {
  const auto status = [](void (*spoil)(amore_innovation_call&, InnovationsData&), amore_innovations_out out = {}) {
    InnovationsData data({.name = "wrong", .inputs = 1, .modes = 2});
    amore_innovation_call call = data.call();
    spoil(call, data);
    return status_of([&] { Host().innovations(call, out); });
  };
  const auto unchanged = [](auto&, auto&) {};
  CHECK(status(unchanged) == AMORE_OK);
  CHECK(status([](auto& call, auto&) { call.time = nullptr; }) == AMORE_NULL_ARGUMENT);
  CHECK(status([](auto& call, auto&) { call.system.node = nullptr; }) == AMORE_NULL_ARGUMENT);
  CHECK(status([](auto& call, auto&) { call.system.between = nullptr; }) == AMORE_NULL_ARGUMENT);
  CHECK(status([](auto& call, auto&) { call.system.leaving = nullptr; }) == AMORE_NULL_ARGUMENT);
  CHECK(status([](auto& call, auto&) { call.system.modes = AMORE_MAX_MODES + 1; }) == AMORE_TOO_MANY_MODES);
  CHECK(status([](auto& call, auto&) { call.system.states = 4; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& call, auto&) { call.system.nodes = INT32_MAX; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& call, auto&) { call.free_summands = call.system.summands + 1; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& call, auto&) { call.free_summands = call.system.summands = AMORE_MAX_FREE_SUMMANDS + 1; }) ==
        AMORE_BAD_SHAPE);
  CHECK(status([](auto& call, auto&) { call.longest = INT64_MAX; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto&, auto& data) { data.windows[1].rows = 0; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& call, auto& data) { data.windows[1].rows = call.longest + 1; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto&, auto& data) { data.windows[1].first = INT64_MAX; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& call, auto& data) { data.windows[1].first = call.rows - call.longest + 1; }) ==
        AMORE_BAD_SHAPE);
  CHECK(status([](auto&, auto& data) { data.windows[1].place = -1; }) == AMORE_BAD_SHAPE);
  CHECK(status([](auto& call, auto& data) { data.nodes[1].second = call.system.variables + 1; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.nodes[1].operation = AMORE_OP_MAX + 1; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.summands[1].equation = 4; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.summands[1].value = -1; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.substeps[1] = -1; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.between[0] = 3; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.leaving[1] = 1.5; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto&, auto& data) { data.process_variance[3] = -1; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto& call, auto&) { call.gate = NAN; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto& call, auto&) { call.tangent_stride = -1; }) == AMORE_BAD_VALUE);
  CHECK(status([](auto& call, auto&) { call.trajectory = call.values; }) == AMORE_BAD_VALUE);
  double room = 0;
  CHECK(status(unchanged, {.smoothed = &room}) == AMORE_BAD_VALUE);
  CHECK(status(unchanged, {.gauss_newton = &room}) == AMORE_BAD_VALUE);
  CHECK(status([](auto& call, auto&) { call.system.modes = call.rows_are_states = 1; }, {.smoothed = &room}) ==
        AMORE_BAD_VALUE);
}

TEST_CASE("a workspace that is one byte short is refused") {
  const ChainData data({.name = "short"});
  const amore_chain chain = data.chain();
  const amore_smoothed nothing{};
  amore_context context{};
  REQUIRE(amore_forward_backward_workspace(&context, &chain, &context.workspace_bytes) == AMORE_OK);
  CHECK(amore_forward_backward(&context, &chain, &nothing) == AMORE_WORKSPACE_TOO_SMALL);
  std::vector<char> memory(--context.workspace_bytes);
  context.workspace = memory.data();
  CHECK(amore_forward_backward(&context, &chain, &nothing) == AMORE_WORKSPACE_TOO_SMALL);
  CHECK(amore_forward_backward(nullptr, &chain, &nothing) == AMORE_NULL_ARGUMENT);
}

TEST_CASE("the workspace for a long sequence is in proportion to T K, not T K D") {
  for (const amore_backend backend : {AMORE_BACKEND_CPU, AMORE_BACKEND_REFERENCE}) {
    const amore_context context = {.backend = backend, .threads = 2};
    const amore_chain chain = {.batch = 1, .steps = 10'000'000, .modes = 4, .counts = 128, .transition_per_step = 1};
    std::size_t bytes = 0;
    REQUIRE(amore_forward_backward_workspace(&context, &chain, &bytes) == AMORE_OK);
    CHECK(bytes < std::size_t{16} * chain.steps * chain.modes);
  }
}

TEST_CASE("millions of steps lose no digits") {
  // If every row of the transition matrix is the initial distribution and counts never go on, the steps are
  // independent.
  constexpr int kSteps = 2'000'000;
  const float log_prior[] = {std::log(0.25F), std::log(0.75F)};
  const float log_transition[] = {log_prior[0], log_prior[1], log_prior[0], log_prior[1]}, stay[4] = {};
  const float pattern[] = {-1000.5, -1001, 3, 0.25};
  std::vector<float> log_emission(2 * kSteps), posterior(2 * kSteps);
  for (int i = 0; i < 2 * kSteps; ++i) log_emission[i] = pattern[i % 4];
  const auto evidence = [&](int t) {
    return std::log(0.25 + 0.75 * std::exp(double{pattern[2 * t + 1]} - pattern[2 * t]));
  };
  const auto first_mode = [&](int t) { return 0.25 / std::exp(evidence(t)); };

  for (const int counts : {1, 2}) {
    double log_likelihood = 0;
    float grad_transition[4];
    Host().forward_backward(
        {1, kSteps, 2, counts, AMORE_FLOAT32, 0, 0, log_emission.data(), log_transition, stay, log_prior},
        {&log_likelihood, posterior.data(), grad_transition});
    const double per_pair = pattern[0] + pattern[2] + evidence(0) + evidence(1);
    CHECK(log_likelihood / (kSteps / 2.0) == Approx(per_pair).epsilon(0).margin(1e-6));
    CHECK(grad_transition[0] == Approx((kSteps - 1) * first_mode(0) * first_mode(1)).epsilon(2e-5));
    double worst = 0;
    for (int t = 0; t < kSteps; t += 101) {
      const double error = std::abs(posterior[2 * t] - first_mode(t % 2));
      if (!(error <= worst)) worst = error;
    }
    CHECK(worst < 2e-5);
  }
}

TEST_CASE("an undefined parameter gives NaN likelihoods and zero gradients") {
  for (const auto parameter : {&ChainData::stay, &ChainData::log_initial, &ChainData::log_transition}) {
    for (const amore_backend backend : {AMORE_BACKEND_CPU, AMORE_BACKEND_REFERENCE}) {
      ChainData data({.name = "undefined", .batch = 1, .per_step = false});
      (data.*parameter)[1] = NAN;
      double log_likelihood = 0;
      std::vector<float> grad_stay(data.stay.size(), 1);
      Host(backend).forward_backward(data.chain(), {.log_likelihood = &log_likelihood, .grad_stay = grad_stay.data()});
      CHECK(std::isnan(log_likelihood));
      CHECK(grad_stay == std::vector<float>(grad_stay.size()));
    }
  }
}

}  // namespace amore::kernels::testing
