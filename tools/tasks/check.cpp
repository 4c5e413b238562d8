#include <fmt/core.h>

#include "core/library.hpp"
#include "models/search/latent.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

void run_check(const Job& job, Console& console) {
  Recording recording = read_recording(job.data);
  for (const std::string& warning : recording.notes.warnings) console.warn(warning);
  console.print(describe(recording));

  // A fit would refuse a bad truth or library before it starts, so a check does too.
  read_truth(job, recording);
  const StateLayout layout = lay_out_states(recording.data, job.fit);
  const Library library(layout.variables, job.fit.library);
  console.print(fmt::format("\nA fit would choose among {} for each of {}.\n", counted(library.size(), "term"),
                            counted(layout.parent.size(), "equation")));
}

}  // namespace amore
