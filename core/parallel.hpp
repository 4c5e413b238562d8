#pragma once

#include <cstddef>
#include <functional>

namespace amore {

/// Calls work(0) .. work(count - 1) on OpenMP's threads, and rethrows the first exception. Callers cut their work
/// into parts that do not depend on the thread count, and combine the results in order.
void parallel_for(std::size_t count, const std::function<void(std::size_t)>& work);

}  // namespace amore
