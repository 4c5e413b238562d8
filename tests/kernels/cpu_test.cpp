// The CPU back end against the reference, on every instruction set that this processor has.
#include <hwy/targets.h>

#include "tests/catch.hpp"
#include "tests/kernels/parity/parity.hpp"

using namespace amore::kernels::testing;

namespace {

Device cpu(int threads) { return {.context = {.backend = AMORE_BACKEND_CPU, .threads = threads}}; }

template <class Call, class Case>
void check_parity(Call call, const Case& description) {
  INFO(description.name);
  const Results wanted = expected(call, description);
  const Results results = run(cpu(1), call, description);
  CHECK(differences(results, wanted) == "");
  CHECK(same_bits(results, run(cpu(2), call, description)));
}

}  // namespace

TEST_CASE("CPU smoothing matches the reference") {
  for (const ChainCase& description : chain_cases()) check_parity(kSmooth, description);
}
