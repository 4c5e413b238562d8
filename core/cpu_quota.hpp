#pragma once

#include <filesystem>
#include <optional>

namespace amore {

/// The cores that the quota of this process's control group pays for, rounded up, as `docker run --cpus` and Kubernetes
/// set it. OpenMP counts the machine's cores instead. `root` is the file system's.
std::optional<int> cpu_quota(const std::filesystem::path& root = "/");

/// The threads for work that names no number: OpenMP's, within that quota unless OMP_NUM_THREADS is set.
int default_threads();

}  // namespace amore
