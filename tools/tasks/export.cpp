#include "tools/export/export.hpp"

#include <algorithm>
#include <array>
#include <functional>

#include "tools/export/code.hpp"
#include "tools/job/apply.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

void run_export(const Job& job, Console& console) {
  struct Format {
    std::string_view name;
    std::string_view file;
    std::function<std::string(const Model&)> text;
  };
  if (!job.prefix.empty() && !is_plain_identifier(job.prefix)) {
    job.fail("export.prefix", "expected a letter, and then only letters, digits and underscores");
  }
  const auto header = [&](const Model& model) { return export_c(model, job.prefix); };
  const std::array<Format, 4> formats{{{"c", "model.h", header},
                                       {"python", "model.py", export_python},
                                       {"latex", "model.tex", export_latex},
                                       {"graphviz", "model.dot", export_graphviz}}};
  const Model model = load_model(job.from);
  if (model.interactions) console.warn("an export holds one object by itself, without the interactions");
  Results results(job);
  for (const Format& format : formats) {
    if (job.formats.empty() || std::ranges::count(job.formats, format.name) > 0)
      results.write(format.file, format.text(model));
  }
  results.finish(model_summary(model), console);
}

}  // namespace amore
