// The CPU back end against the reference, on every instruction set that this processor has.
#include <hwy/targets.h>

#include <cstdlib>

#include "core/random.hpp"
#include "tests/catch.hpp"
#include "tests/kernels/parity/parity.hpp"

namespace amore::kernels::testing {
namespace {

Device cpu(int threads) { return {.context = {.backend = AMORE_BACKEND_CPU, .threads = threads}}; }

template <class Call, class Case>
void check_every_target(Call call, const Case& description) {
  INFO(description.name << ", call " << call);
  const Results wanted = expected(call, description);
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    INFO(hwy::TargetName(target));
    hwy::SetSupportedTargetsForTest(target);
    CHECK(differences(run(cpu(1), call, description), wanted) == "");
  }
  hwy::SetSupportedTargetsForTest(0);
  CHECK(same_bits(run(cpu(1), call, description), run(cpu(2), call, description)));
}

ChainCase random_case(int seed) {
  Random random(seed);
  const auto coin = [&] { return random.below(2) == 0; };
  const bool is_long = random.below(8) == 0;
  return {.name = "random " + std::to_string(seed),
          .batch = static_cast<std::int64_t>(1 + random.below(is_long ? 2 : 6)),
          .steps = static_cast<std::int64_t>(1 + random.below(is_long ? 1000 : 50)),
          .modes = static_cast<int>(2 + random.below(3)),
          .counts = static_cast<int>(coin() ? 1 + random.below(3) : 1 + random.below(20)),
          .durations = static_cast<Durations>(random.below(4)),
          .transitions = static_cast<Transitions>(random.below(6)),
          .emissions = static_cast<Emissions>(random.below(4)),
          .gap = std::pow(10, random.uniform(0, coin() ? 2.5 : 8)),
          .per_step = coin(),
          .any_count = coin(),
          .ragged = !is_long && random.below(4) == 0,
          .interrupts = random.below(4) == 0};
}

}  // namespace

TEST_CASE("CPU smoothing matches the reference") {
  for (const ChainCase& description : chain_cases()) {
    check_every_target(kSmooth, description);
    if (description.states() > 10000) continue;
    INFO(description.name);
    CHECK(same_bits(run(cpu(1), kSmoothEachAlone, description), run(cpu(1), kSmooth, description)));
  }
}

TEST_CASE("CPU smoothing matches the reference on random mixtures of hard features") {
  const char* wanted = std::getenv("AMORE_RANDOM_CASES");
  for (int seed = 0; seed < (wanted != nullptr ? std::stoi(wanted) : 200); ++seed) {
    const ChainCase description = random_case(seed);
    INFO(description.name);
    CHECK(differences(run(cpu(1), kSmooth, description), expected(kSmooth, description)) == "");
  }
}

TEST_CASE("the CPU filter and Viterbi match the reference") {
  for (const ChainCase& description : chain_cases()) {
    if (description.states() > 100000) continue;
    for (const ChainCall call : {kFilter, kFilterResumed, kViterbi}) check_every_target(call, description);
  }
}

TEST_CASE("CPU features and step likelihoods match the reference") {
  for (const StepsCase& description : steps_cases()) {
    for (const StepsCall call : {kFeatures, kStepLikelihood}) check_every_target(call, description);
  }
}

}  // namespace amore::kernels::testing
