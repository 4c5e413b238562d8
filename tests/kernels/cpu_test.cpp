// The CPU back end against the reference, on every instruction set that this processor has.
#include "kernels/cpu/targets.hpp"
// That must come first.
#include <hwy/targets.h>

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

InnovationsCase random_innovations_case(int seed) {
  Random random(seed);
  const auto coin = [&] { return random.below(2) == 0; };
  const auto up_to = [&](int most) { return static_cast<int>(random.below(most + 1)); };
  InnovationsCase shape = {.name = "random " + std::to_string(seed),
                           .windows = 1 + up_to(20),
                           .longest = 2 + up_to(6),
                           .states = 1 + up_to(4),
                           .inputs = up_to(3),
                           .modes = coin() ? 1 : 2 + up_to(2),
                           .degree = 1 + up_to(1),
                           .functions = up_to(3) == 0,
                           .observes = coin(),
                           .substeps = up_to(3),
                           .tangent_stride = up_to(3),
                           .free_summands = coin() ? -1 : up_to(2),
                           .empty = coin() ? 0 : 0.4,
                           .ragged = coin(),
                           .sparse = coin(),
                           .extras = coin(),
                           .backwards = coin(),
                           .rows_are_states = up_to(2) == 0,
                           .gate = coin() ? 0 : 10.0,
                           .degrees_of_freedom = coin() ? 0 : 5.0,
                           .shared_tail = coin(),
                           .trouble = static_cast<Trouble>(up_to(6))};
  shape.guided = coin() && shape.modes == 1 && !shape.rows_are_states;
  // A filter that takes an outlier in may follow the terms to sizes where no digit is left to compare.
  if (shape.trouble == Trouble::kOutliers) shape.degree = 1, shape.functions = false;
  return shape;
}

}  // namespace

TEST_CASE("CPU smoothing matches the reference") {
  for (const ChainCase& description : chain_cases()) {
    check_every_target(kSmooth, description);
    if (description.states() > 10000) continue;
    INFO(description.name);
    CHECK(same_bits(run(cpu(1), kSmoothEachAlone, description), run(cpu(1), kSmooth, description)));
    check_every_target(kSmoothBySequence, description);
  }
}

TEST_CASE("CPU inference matches the reference on random mixtures of hard features") {
  for (int seed = 0; seed < random_cases(200); ++seed) {
    const ChainCase description = random_chain_case(seed);
    INFO(description.name);
    for (const ChainCall call : {kSmooth, kFilterWithoutState, kViterbi})
      CHECK(differences(run(cpu(1), call, description), expected(call, description)) == "");
  }
}

TEST_CASE("the CPU filter and Viterbi match the reference") {
  for (const ChainCase& description : chain_cases()) {
    if (description.states() > 100000) continue;
    for (const ChainCall call : {kFilter, kFilterWithoutState, kFilterResumed, kViterbi})
      check_every_target(call, description);
  }
}

TEST_CASE("CPU features and step likelihoods match the reference") {
  for (const StepsCase& description : steps_cases()) {
    for (const StepsCall call : {kFeatures, kStepLikelihood}) check_every_target(call, description);
  }
}

TEST_CASE("CPU innovations match the reference") {
  for (const InnovationsCase& description : innovations_cases()) {
    for (const InnovationsCall call : {kInnovations, kInnovationsEachAlone, kInnovationsInPlace}) {
      check_every_target(call, description);
    }
  }
}

TEST_CASE("CPU innovations match the reference on random mixtures of options") {
  for (int seed = 0; seed < random_cases(200); ++seed) {
    const InnovationsCase description = random_innovations_case(seed);
    INFO(description.name);
    CHECK(differences(run(cpu(1), kInnovations, description), expected(kInnovations, description)) == "");
  }
}

}  // namespace amore::kernels::testing
