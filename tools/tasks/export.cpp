#include "tools/export/export.hpp"

#include <algorithm>
#include <array>

#include "tools/job/apply.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

void run_export(const Job& job, Console& console) {
  struct Format {
    std::string_view name;
    std::string_view file;
    std::string (*text)(const Model&);
  };
  constexpr std::array<Format, 4> kFormats{{{"c", "model.h", export_c},
                                            {"python", "model.py", export_python},
                                            {"latex", "model.tex", export_latex},
                                            {"graphviz", "model.dot", export_graphviz}}};
  const Model model = load_model(job.from);
  if (model.interactions) console.warn("an export holds one object by itself, without the interactions");
  Results results(job);
  for (const Format& format : kFormats) {
    if (job.formats.empty() || std::ranges::count(job.formats, format.name) > 0)
      results.write(format.file, format.text(model));
  }
  results.finish(model_summary(model), console);
}

}  // namespace amore
