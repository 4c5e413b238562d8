#include <fmt/core.h>

#include <algorithm>

#include "models/model/model_file.hpp"
#include "models/systems/systems.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

void run_generate(const Job& job, Console& console) {
  const Generated generated = generate(job.generate);
  const Dataset& data = generated.data;
  const bool objects = data.series.back().scene + 1 < data.series.size();
  // Every scene has the same number of objects.
  const std::size_t per_scene = data.series.size() / (data.series.back().scene + 1);
  Results results(job);

  std::vector<std::string> columns{"series", "t"};
  if (objects) columns.insert(columns.begin() + 1, "object");
  for (std::string& name : data.variables()) columns.push_back(std::move(name));
  columns.emplace_back("mode");
  CsvWriter csv = results.table("data.csv", columns);
  for (std::size_t s = 0; s < data.series.size(); ++s) {
    for (std::size_t row = data.series[s].begin; row < data.series[s].end(); ++row) {
      csv.number(data.series[s].scene);
      if (objects) csv.number(s % per_scene);
      csv.number(data.time[row]);
      for (const double value : data.values.row(row)) csv.number(value);
      csv.number(generated.labels[row]).end_row();
    }
  }
  results.write("truth.json", model_text(generated.truth));

  if (objects) {
    CsvWriter collisions = results.table("collisions.csv", {"series", "object", "t", "sender"});
    for (const Collision& collision : generated.collisions) {
      const auto met = std::ranges::upper_bound(data.series, collision.row, {}, &Series::begin) - 1;
      collisions.number(met->scene).number(static_cast<std::size_t>(met - data.series.begin()) % per_scene);
      collisions.number(data.time[collision.row]).number(collision.partner % per_scene).end_row();
    }
  } else {
    results.remove("collisions.csv");
  }
  results.finish(fmt::format("Generated {} of the {} system.\n", size_text(data), job.generate.system), console);
}

}  // namespace amore
