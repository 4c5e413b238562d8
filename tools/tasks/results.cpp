#include "tools/tasks/results.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <set>
#include <system_error>

#include "core/io/input.hpp"

namespace amore {
namespace {

void write_modes(CsvWriter& csv, const Recording& recording, const Segmentation& segmentation) {
  for (std::size_t input_row = 0; input_row < recording.data_row.size(); ++input_row) {
    const std::size_t row = recording.data_row[input_row];
    recording.write_keys(csv, input_row);
    csv.number(segmentation.modes[row]);
    for (const float probability : segmentation.posterior.row(row)) csv.number(probability);
    csv.end_row();
  }
}

void write_edges(CsvWriter& csv, const Recording& recording, std::span<const Edge> edges) {
  std::vector<std::size_t> input_row(recording.data.rows());
  for (std::size_t i = 0; i < recording.data_row.size(); ++i) input_row[recording.data_row[i]] = i;
  const auto objects = std::ranges::find(recording.keys, recording.object_column, &Column::name);
  // Without an object column each scene has one object, and no edges.
  for (const Edge& edge : edges) {
    recording.write_keys(csv, input_row[edge.row]);
    const std::size_t sender = input_row[edge.sender_row];
    if (objects->text(sender).empty()) {
      csv.number(objects->number(sender));
    } else {
      csv.text(objects->text(sender));
    }
    csv.number(edge.probability).end_row();
  }
}

}  // namespace

Results::Results(const Job& job) : job_(job) {
  std::error_code error;
  if (std::filesystem::is_regular_file(job.output, error)) {
    job.fail("output", job.output.string() + " is a file; the results need a folder");
  }
  std::filesystem::create_directories(job.output, error);
  if (!error && ::access(job.output.c_str(), W_OK | X_OK) != 0) error.assign(errno, std::generic_category());
  if (error) throw std::system_error(error, "cannot write to " + job.output.string());
}

bool Results::is_input(const std::filesystem::path& path) const {
  std::error_code ignored;
  if (!std::filesystem::exists(path, ignored)) return false;
  std::vector<std::filesystem::path> inputs{job_.source};
  if (job_.task != "generate") {
    inputs.push_back(job_.truth);
    for (const std::filesystem::path& file : expand_patterns(job_.data.paths)) inputs.push_back(file);
  }
  return std::ranges::any_of(inputs,
                             [&](const auto& input) { return std::filesystem::equivalent(path, input, ignored); });
}

ByteSink Results::open(std::string_view name) {
  const std::filesystem::path path = job_.output / name;
  if (is_input(path)) job_.fail("output", fmt::format("the results would replace the input {}", path.string()));
  names_.emplace_back(name);
  return files_.open(path);
}

void Results::remove(std::string_view name) {
  if (!is_input(job_.output / name)) files_.remove(job_.output / name);
}

CsvWriter Results::table(std::string_view name, const std::vector<std::string>& columns) {
  CsvWriter csv(open(name));
  write_header(csv, columns);
  return csv;
}

void Results::shared_table(const Communicator& comm, std::string_view name, const std::vector<std::string>& columns,
                           const std::function<void(CsvWriter&)>& write_rows) {
  const auto write_share = [&](const ByteSink& sink) {
    CsvWriter csv(sink);
    if (comm.leads()) write_header(csv, columns);
    write_rows(csv);
  };
  comm.funnel(write_share, comm.leads() ? open(name) : ByteSink());
}

void Results::write_segments(const Recording& recording, const Model& model, const SceneSegmentation& found) {
  const Communicator& comm = *recording.data.comm;
  shared_table(comm, "segments.csv", after_keys(recording, mode_columns(model)),
               [&](CsvWriter& csv) { write_modes(csv, recording, found.segmentation); });
  if (model.interactions) {
    shared_table(comm, "edges.csv", after_keys(recording, {"sender", "probability"}),
                 [&](CsvWriter& csv) { write_edges(csv, recording, found.edges); });
  } else {
    remove("edges.csv");
  }
}

void Results::write_report(const std::function<std::string()>& page) {
  job_.report ? write("report.html", page()) : remove("report.html");
}

void Results::finish(std::string_view summary, Console& console) {
  commit();
  console.print(summary);
  console.status(fmt::format("Wrote {} in {}", fmt::join(names_, ", "), job_.output.string()));
}

std::vector<std::string> after_keys(const Recording& recording, const std::vector<std::string>& more) {
  std::vector<std::string> columns;
  columns.reserve(recording.keys.size() + more.size());
  for (const Column& key : recording.keys) columns.push_back(key.name);
  columns.insert(columns.end(), more.begin(), more.end());
  return columns;
}

std::vector<std::string> mode_columns(const Model& model) {
  std::vector<std::string> columns{"mode"};
  for (std::size_t k = 0; k < model.modes.size(); ++k) columns.push_back(fmt::format("p_{}", k));
  return columns;
}

void write_header(CsvWriter& csv, const std::vector<std::string>& columns) {
  std::set<std::string> taken;
  for (std::string name : columns) {
    while (!taken.insert(name).second) name += '_';
    csv.text(name);
  }
  csv.end_row();
}

}  // namespace amore
