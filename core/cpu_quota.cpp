#include "core/cpu_quota.hpp"

#include <omp.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <string>

namespace amore {

std::optional<int> cpu_quota(const std::filesystem::path& root) {
  std::optional<int> least;
  std::ifstream groups(root / "proc/self/cgroup");
  // A line is `id:controllers:path`. Version 2 of control groups names no controllers.
  for (std::string id, controllers, path;
       std::getline(groups, id, ':') && std::getline(groups, controllers, ':') && std::getline(groups, path);) {
    const bool unified = controllers.empty();
    if (!unified && ("," + controllers + ",").find(",cpu,") == std::string::npos) continue;
    // Every ancestor's quota binds too. A container may see only the last of them, as the root.
    for (auto group = std::filesystem::path(path).relative_path();; group = group.parent_path()) {
      const std::filesystem::path folder = root / "sys/fs/cgroup" / (unified ? "" : "cpu") / group;
      double quota = 0, period = 0;  // Without a limit, the quota is `max` or -1.
      if (unified) {
        std::ifstream(folder / "cpu.max") >> quota >> period;
      } else {
        std::ifstream(folder / "cpu.cfs_quota_us") >> quota;
        std::ifstream(folder / "cpu.cfs_period_us") >> period;
      }
      if (quota > 0 && period > 0) {
        const auto cores = static_cast<int>(std::min(std::ceil(quota / period), 1e6));
        least = std::min(cores, least.value_or(cores));
      }
      if (group.empty()) break;
    }
  }
  return least;
}

int default_threads() {
  static const std::optional<int> quota = std::getenv("OMP_NUM_THREADS") == nullptr ? cpu_quota() : std::nullopt;
  return std::min(omp_get_max_threads(), quota.value_or(omp_get_max_threads()));
}

}  // namespace amore
