#include <fmt/core.h>

#include "core/error.hpp"
#include "models/search/latent.hpp"
#include "tools/job/apply.hpp"
#include "tools/tasks/scores.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {
namespace {

/// Begins a fit and stops it at its first report of progress, so that a check refuses exactly what a fit would.
void try_starting_fit(const Job& job, const Dataset& data) {
  struct Started : std::exception {};
  struct Stopper : Monitor {
    void progress(std::string_view /*stage*/, double /*done*/) override { throw Started(); }
  } stopper;
  try {
    fit_job(job, data, stopper);
  } catch (const Started&) {
    return;
  }
}

/// Why the default library cannot hold so many columns; empty if it can, or if the job chose the library.
std::string too_wide(const Job& job, const Dataset& data) {
  if (job.has("model.degree") || job.has("model.functions") || job.has("model.terms")) return {};
  try {
    static_cast<void>(first_model(data, {}));
  } catch (const InputError& error) {
    return error.what();
  }
  return {};
}

}  // namespace

void run_check(const Job& job, Console& console) {
  Recording recording = read_recording(job.data);
  for (const std::string& warning : recording.notes.warnings) console.warn(warning);
  console.print(describe(recording));

  read_truth(job, recording);
  if (const std::string reason = too_wide(job, recording.data); !reason.empty())
    return console.warn("the data was read, but is too wide to fit as it is: " + reason +
                        ". Name fewer columns in data.states");
  try_starting_fit(job, recording.data);
  const Model blank = first_model(recording.data, job.fit);
  console.print(fmt::format("\nA fit would choose among {} for each of {}.\n", counted(blank.library.size(), "term"),
                            counted(blank.states, "equation")));
  for (const std::string& note : state_notes(blank)) console.print(note + '\n');
}

}  // namespace amore
