// The checks that keep an innovations call inside its arrays. They run where the arrays are: on the host or the device.
#pragma once

#include <cstdint>

#include "amore/kernels.h"

#ifdef __CUDACC__
#define AMORE_HOST_DEVICE __host__ __device__ __forceinline__
#else
#define AMORE_HOST_DEVICE inline
#endif

namespace amore::kernels::innovations {

AMORE_HOST_DEVICE bool is_index(std::int64_t index, std::int64_t end) { return index >= 0 && index < end; }

AMORE_HOST_DEVICE bool well_formed(const amore_system& system) {
  for (int i = 0; i < system.nodes; ++i) {
    const amore_node& node = system.node[i];
    if (!is_index(node.operation, AMORE_OP_MAX + 1)) return false;
    if (!is_index(node.first, system.variables + i) || !is_index(node.second, system.variables + i)) return false;
  }
  for (int c = 0; c < system.summands; ++c) {
    if (!is_index(system.summand[c].equation, 2 * system.states)) return false;
    if (!is_index(system.summand[c].value, system.variables + system.nodes)) return false;
  }
  for (int i = 0; i < system.variables - system.states; ++i) {
    if (!is_index(system.between[i], AMORE_BETWEEN_SMOOTH + 1)) return false;
  }
  for (int k = 0; k < system.modes; ++k) {
    if (system.substeps[k] < 0) return false;
  }
  return true;
}

AMORE_HOST_DEVICE bool well_formed(const amore_innovation_call& call, const amore_window& window) {
  return window.rows >= 1 && window.rows <= call.longest && is_index(window.first, call.rows - window.rows + 1) &&
         is_index(window.place, call.places - window.rows + 1);
}

}  // namespace amore::kernels::innovations
