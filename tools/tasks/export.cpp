#include "tools/export/export.hpp"

#include <algorithm>

#include "tools/export/code.hpp"
#include "tools/job/apply.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

void run_export(const Job& job, Console& console) {
  if (!job.prefix.empty() && !is_plain_identifier(job.prefix)) {
    job.fail("export.prefix", "expected a letter, and then only letters, digits and underscores");
  }
  const Model model = load_model(job.from);
  if (model.interactions) console.warn("an export holds one object by itself, without the interactions");
  Results results(job);
  for (const ExportFormat& format : export_formats()) {
    if (job.formats.empty() ? !format.by_default : std::ranges::count(job.formats, format.name) == 0) continue;
    const Export made = format.write(model, job.prefix);
    for (const std::string& limit : made.limits) console.warn(std::string(format.file) + ": " + limit);
    results.write(format.file, made.bytes);
  }
  results.finish(model_summary(model), console);
}

}  // namespace amore
