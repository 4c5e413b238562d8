// Takes the place of kernels/cuda in a build without the CUDA toolkit.
#include "kernels/backend.hpp"

namespace amore::kernels {

FoundBackend cuda_backend() { return {.status = AMORE_BUILT_WITHOUT_CUDA}; }

}  // namespace amore::kernels
