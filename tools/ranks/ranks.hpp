// The processes that one `mpirun` started. mpi.cpp joins them, and no_mpi.cpp stands in for it in a build without MPI.
#pragma once

#include <cstdlib>
#include <memory>
#include <string>

#include "core/communicator.hpp"
#include "tools/job/job.hpp"

namespace amore {

/// How a process ends.
struct ExitStatus {
  int status = 0;
  std::string message;
};

class Ranks : public Communicator {
 public:
  /// This rank's place among those on its machine.
  virtual int place_on_machine() const { return 0; }
  /// The last collective call: gives all the status of the first rank that failed. If this rank has failed and the
  /// others are too busy to hear of it, it prints the message itself and ends them all.
  virtual ExitStatus finish(ExitStatus mine) { return mine; }
};

/// Whether an MPI launcher made this process one of several.
inline bool among_ranks() {
  const char* size = std::getenv("OMPI_COMM_WORLD_SIZE");
  if (size == nullptr) size = std::getenv("PMI_SIZE");
  if (size == nullptr && std::getenv("PMIX_RANK") != nullptr) size = std::getenv("SLURM_STEP_NUM_TASKS");
  return size != nullptr && std::string_view(size) != "1";
}

/// Call it once, and only if among_ranks(). Null in a build without MPI.
std::unique_ptr<Ranks> join_ranks();

/// Throws InputError on every rank unless all have the same job. Ranks of a task farm would otherwise pool their data.
void require_one_job(const Job& job);

}  // namespace amore
