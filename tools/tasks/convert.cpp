#include <fmt/core.h>

#include "tools/tasks/results.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {

void run_convert(const Job& job, Console& console) {
  Results results(job);
  const Recording recording = read_data(job.data, console);
  const std::vector<Column> columns = plain_columns(recording);
  std::vector<std::string> names;
  names.reserve(columns.size());
  for (const Column& column : columns) names.push_back(column.name);
  CsvWriter csv = results.table("data.csv", names);
  for (std::size_t row = 0; row < recording.data.rows(); ++row) {
    for (const Column& column : columns) csv.number(column.number(row));
    csv.end_row();
  }
  results.finish(fmt::format("Converted {}.\n", size_text(recording.data)), console);
}

}  // namespace amore
