// The CUDA back end against the reference, on the GPU if there is one and on the PTX interpreter otherwise.
#include "tests/kernels/parity/parity.hpp"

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
  for (const ChainCall call : {kSmoothEachAlone, kFilterResumed}) check_on_gpu(call, description);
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

TEST_CASE("The table's steps match the reference") {
  for (const StepsCase& description : steps_cases()) check_steps(description);
}
