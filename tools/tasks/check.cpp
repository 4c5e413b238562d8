#include <fmt/core.h>

#include "core/library.hpp"
#include "models/estimate/prior.hpp"
#include "models/inference/observations.hpp"
#include "models/search/latent.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

void run_check(const Job& job, Console& console) {
  Recording recording = read_recording(job.data);
  for (const std::string& warning : recording.notes.warnings) console.warn(warning);
  console.print(describe(recording));

  // A fit would refuse a bad truth, library or rule before it starts, so a check does too.
  read_truth(job, recording);
  const Model blank = first_model(recording.data, job.fit);
  static_cast<void>(Prior(blank.library, *Prepared(blank, recording.data), job.fit, parents_of(blank)));
  console.print(fmt::format("\nA fit would choose among {} for each of {}.\n", counted(blank.library.size(), "term"),
                            counted(blank.states, "equation")));
  for (const std::string& note : state_notes(blank)) console.print(note + '\n');
}

}  // namespace amore
