// The CUDA back end against the reference, on the GPU if there is one and on the PTX interpreter otherwise.
#include "tests/kernels/parity/parity.hpp"

#include <cmath>

#include "tests/catch.hpp"
#include "tests/kernels/cuda/gpu.hpp"

using namespace amore::kernels::testing;

namespace {

void* allocate_on_gpu(std::size_t bytes) {
  void* memory = nullptr;
  require_success(cudaMalloc(&memory, bytes));
  return memory;
}

void copy_with_gpu(void* to, const void* from, std::size_t bytes) {
  require_success(cudaMemcpy(to, from, bytes, cudaMemcpyDefault));
}

const Device kGpu{.context = {.backend = AMORE_BACKEND_CUDA},
                  .allocate = allocate_on_gpu,
                  .release = [](void* memory) { cudaFree(memory); },
                  .copy = copy_with_gpu};

template <class Call, class Case>
void check_on_gpu(Call call, const Case& description) {
  INFO(description.name << ", call " << call);
  CHECK(differences(run(kGpu, call, description), expected(call, description)) == "");
}

void check_chain(const ChainCase& description) {
  for (const ChainCall call : {kSmooth, kFilter, kViterbi}) check_on_gpu(call, description);
  // These launch the same kernels several times over.
  if (is_interpreted() && description.states() > 2000) return;
  for (const ChainCall call : {kSmoothEachAlone, kSmoothBySequence, kFilterResumed}) check_on_gpu(call, description);
}

void check_steps(const StepsCase& description) {
  for (const StepsCall call : {kFeatures, kStepLikelihood}) check_on_gpu(call, description);
}

}  // namespace

TEST_CASE("The table's chains match the reference") {
  for (const ChainCase& description : chain_cases()) {
    DYNAMIC_SECTION(description.name) { check_chain(description); }
  }
}

TEST_CASE("Smoothing matches the reference on random mixtures of hard features") {
  for (int seed = 0; seed < random_cases(60); ++seed) check_on_gpu(kSmooth, random_chain_case(seed));
}

TEST_CASE("Windows fit together in each layout of the lanes") {
  // clang-format off
  const ChainCase description = GENERATE(values<ChainCase>({
      {.name = "a last window of one step", .batch = 2, .steps = 126, .modes = 2, .counts = 1},
      {.name = "a warp to a mode", .batch = 6, .steps = 700, .modes = 2, .counts = 17, .ragged = true, .interrupts = true},
      {.name = "a warp to a mode that never forgets", .batch = 1, .steps = 1000, .modes = 2, .counts = 17, .transitions = Transitions::kIdentity, .emissions = Emissions::kFlat, .per_step = false},
      {.name = "many counts to a lane", .batch = 1, .steps = 2300, .modes = 2, .counts = 65, .transitions = Transitions::kIdentity, .emissions = Emissions::kFlat, .any_count = true, .interrupts = true},
  }));
  // clang-format on
  for (const ChainCall call : {kSmooth, kSmoothBySequence}) check_on_gpu(call, description);
}

TEST_CASE("The table's steps match the reference") {
  for (const StepsCase& description : steps_cases()) check_steps(description);
}

TEST_CASE("The table's innovations match the reference") {
  for (const InnovationsCase& description : innovations_cases()) {
    DYNAMIC_SECTION(description.name) {
      for (const InnovationsCall call : {kInnovations, kInnovationsInPlace}) check_on_gpu(call, description);
      if (!is_interpreted() || (description.windows < 4 && description.states < 4))
        check_on_gpu(kInnovationsEachAlone, description);
    }
  }
}

TEST_CASE("Innovations match when a thread takes several windows") {
  check_on_gpu(kInnovations,
               InnovationsCase{
                   .name = "32,801 windows", .windows = 32'801, .longest = 2, .states = 1, .degree = 0, .substeps = 0});
}

TEST_CASE("Malformed innovations give NaN, and no stray access") {
  const auto spoiled = [](void (*spoil)(InnovationsData&)) {
    InnovationsData data({.name = "malformed", .longest = 3, .inputs = 1});
    spoil(data);
    std::string verdict;
    for (const Output& output : run(kGpu, kInnovations, data)) {
      if (output.name != "log_likelihood" && output.name != "grad_process_variance") continue;
      for (const double value : output.values) verdict += std::isnan(value) ? 'x' : '.';
    }
    return verdict;
  };
  CHECK(spoiled([](auto&) {}) == ".....");
  CHECK(spoiled([](auto& data) { data.nodes[1].first = 1 << 30; }) == "xxxxx");
  CHECK(spoiled([](auto& data) { data.nodes[1].operation = -1; }) == "xxxxx");
  CHECK(spoiled([](auto& data) { data.summands[2].equation = 4; }) == "xxxxx");
  CHECK(spoiled([](auto& data) { data.summands[2].value = -1; }) == "xxxxx");
  CHECK(spoiled([](auto& data) { data.substeps[0] = -2; }) == "xxxxx");
  CHECK(spoiled([](auto& data) { data.between[0] = 3; }) == "xxxxx");
  CHECK(spoiled([](auto& data) { data.windows[1].rows = 4; }) == ".x...");
  CHECK(spoiled([](auto& data) { data.windows[1].first = INT64_MAX; }) == ".x...");
  CHECK(spoiled([](auto& data) { data.windows[1].place = -1; }) == ".x...");
}

TEST_CASE("Chains match on both sides of each boundary in the kernels' layout") {
  // clang-format off
  const ChainCase description = GENERATE(values<ChainCase>({
      {.name = "31 states", .steps = 5, .modes = 1, .counts = 31},
      {.name = "a count to each lane", .steps = 5, .modes = 1, .counts = 32, .any_count = true},
      {.name = "one count more than lanes", .steps = 5, .modes = 2, .counts = 33, .any_count = true},
      {.name = "most counts for narrow teams", .steps = 5, .modes = 5, .counts = 16, .any_count = true},
      {.name = "fewest counts for wide teams", .batch = 5, .steps = 7, .counts = 17, .any_count = true, .ragged = true, .interrupts = true},
      {.name = "wide teams that underflow", .batch = 5, .steps = 12, .counts = 17, .durations = Durations::kLimited, .emissions = Emissions::kDefyChain, .gap = 300, .ragged = true, .interrupts = true},
      {.name = "most counts for two to a lane", .steps = 5, .modes = 2, .counts = 64, .any_count = true},
      {.name = "most counts in registers", .steps = 5, .modes = 2, .counts = 256, .any_count = true},
      {.name = "more modes than a narrow team has lanes", .steps = 5, .modes = 9, .counts = 2},
      {.name = "wide teams, spoiled", .batch = 4, .steps = 5, .counts = 17, .per_step = false, .spoiled = true},
      {.name = "a state to each thread of the largest block", .batch = 1, .steps = 5, .modes = 16, .counts = 32, .any_count = true},
      {.name = "more states than the largest block", .batch = 1, .steps = 5, .modes = 16, .counts = 33, .per_step = false, .any_count = true},
      {.name = "too many modes for wide teams", .batch = 1, .steps = 5, .modes = 17, .counts = 17, .interrupts = true},
      {.name = "part of the states in shared memory", .batch = 2, .steps = 5, .modes = 3, .counts = 400, .any_count = true},
      {.name = "both limits at once", .batch = 1, .steps = 3, .modes = AMORE_MAX_MODES, .counts = AMORE_MAX_COUNTS, .any_count = true},
      {.name = "an offset of 1e30", .gap = 0, .offset = -1e30},
      {.name = "best mode unreachable by 1e15", .counts = 10, .durations = Durations::kLimited, .emissions = Emissions::kDefyChain, .gap = 1e15},
  }));
  // clang-format on
  check_chain(description);
}

TEST_CASE("Modes that are worse by more than a weight can hold count as impossible") {
  for (const ChainCall call : {kSmooth, kViterbi}) check_on_gpu(call, ChainCase{.name = "gaps of 1e30", .gap = 1e30});
}

TEST_CASE("Steps match when the features outgrow shared memory, and when a block takes several tiles") {
  check_steps({.name = "462 terms", .count = 40, .variables = 6, .modes = 2, .degree = 5, .noise = 1});
  check_on_gpu(kStepLikelihood,
               StepsCase{.name = "1025 tiles", .count = 32'790, .variables = 1, .states = 1, .modes = 1, .degree = 1});
}

TEST_CASE("A call gives the same bits each time") {
  const ChainCase chain{.name = "repeated", .batch = 11, .steps = 6, .per_step = false, .interrupts = true};
  const StepsCase steps{.name = "repeated", .count = 300};
  CHECK(same_bits(run(kGpu, kSmooth, chain), run(kGpu, kSmooth, chain)));
  CHECK(same_bits(run(kGpu, kStepLikelihood, steps), run(kGpu, kStepLikelihood, steps)));
  const InnovationsCase windows{.name = "repeated", .windows = 70, .longest = 3};
  CHECK(same_bits(run(kGpu, kInnovations, windows), run(kGpu, kInnovations, windows)));
}
