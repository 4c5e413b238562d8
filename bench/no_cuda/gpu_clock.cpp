#include "bench/gpu_clock.hpp"

#include "amore/kernels.hpp"

namespace amore::bench {

double gpu_seconds(void* /*stream*/, const std::function<void()>& /*call*/) {
  throw kernels::Error(AMORE_BUILT_WITHOUT_CUDA);
}

}  // namespace amore::bench
