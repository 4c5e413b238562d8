#pragma once

#include <functional>

namespace amore::bench {

/// The seconds between two events on a CUDA stream, round the work that `call` queues there. A build without CUDA has a
/// stand-in, which is never called.
double gpu_seconds(void* stream, const std::function<void()>& call);

}  // namespace amore::bench
