#include "kernels/backend.hpp"

namespace amore::kernels {

FoundBackend cpu_backend() { return reference_backend(); }

}  // namespace amore::kernels
