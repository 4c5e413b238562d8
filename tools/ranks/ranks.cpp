#include "tools/ranks/ranks.hpp"

#include <fmt/core.h>

#include <filesystem>
#include <map>
#include <vector>

#include "core/error.hpp"
#include "core/io/input.hpp"

namespace amore {
namespace {

/// The keys that were set, with each path as the file that it leads to from this rank's folder. A file's size tells
/// apart most that share a path on different machines.
std::map<std::string, std::string> resolved_keys(const Job& job) {
  const auto resolved = [](const std::filesystem::path& path) {
    std::error_code absent;
    return std::filesystem::weakly_canonical(std::filesystem::absolute(path, absent), absent).string();
  };
  std::map<std::string, std::string> keys = job.given;
  keys.erase("threads");
  keys["task"] = job.task;
  keys["output"] = resolved(job.output);
  keys["from"] = resolved(job.from);
  keys["truth"] = resolved(job.truth);
  std::string& files = keys["data.path"] = "";
  for (const std::filesystem::path& file : expand_patterns(job.data.paths)) {
    std::error_code absent;
    files += fmt::format("{}:{};", resolved(file), std::filesystem::file_size(file, absent));
  }
  return keys;
}

}  // namespace

void require_one_job(const Job& job) {
  const Communicator& comm = *job.comm;
  if (comm.size() == 1) return;
  std::map<std::string, std::string> keys = resolved_keys(job);
  std::vector<std::string> names;
  for (const auto& [name, value] : keys) names.push_back(name);
  for (const std::string& name : comm.unite(names)) {
    const std::vector<std::size_t> values = comm.each(std::hash<std::string>()(keys[name]));
    for (std::size_t rank = 1; rank < values.size(); ++rank) {
      if (values[rank] == values[0]) continue;
      throw InputError(fmt::format(
          "ranks 0 and {} differ in {}, so they cannot share one job. Add --alone to have each rank do its own", rank,
          name));
    }
  }
}

}  // namespace amore
