#include <omp.h>
#include <pthread.h>

#include "kernels/cpu/cpu.hpp"

namespace amore::kernels {
namespace {

/// The child of a fork has none of its parent's idle threads, and GCC's OpenMP would wait for them for ever. So they
/// are released before a fork, and each process starts new ones when it next needs them.
[[gnu::constructor]] void release_threads_before_forks() {
  pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
}

}  // namespace

FoundBackend cpu_backend() {
  static constexpr Cpu kCpu;
  return {.backend = &kCpu};
}

}  // namespace amore::kernels
