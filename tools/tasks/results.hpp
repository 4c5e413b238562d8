#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "core/io/output.hpp"
#include "core/recording/recording.hpp"
#include "models/interacting/interacting.hpp"
#include "tools/job/job.hpp"
#include "tools/tasks/console.hpp"

namespace amore {

/// A task's files in the job's output folder. They replace earlier results together, at finish(), or not at all.
class Results {
 public:
  /// Makes the folder, so that a place that cannot be written is refused before the work rather than after it.
  explicit Results(const Job& job);

  /// Throws InputError if the file is one of the job's own inputs.
  ByteSink open(std::string_view name);
  void write(std::string_view name, std::string_view text) { open(name)(text); }
  /// Drops what an earlier run may have left under this name.
  void remove(std::string_view name);

  /// Starts a table with its header. A name that an earlier column has taken gains an underscore.
  CsvWriter table(std::string_view name, const std::vector<std::string>& columns);

  /// A table with the rows that `write_rows` gives on each rank of the communicator. Only the leader's Results gets it.
  void shared_table(const Communicator& comm, std::string_view name, const std::vector<std::string>& columns,
                    const std::function<void(CsvWriter&)>& write_rows);

  /// segments.csv, and edges.csv for a model with interactions.
  void write_segments(const Recording& recording, const Model& model, const SceneSegmentation& found);

  /// report.html, unless the job wants none.
  void write_report(const std::function<std::string()>& page);

  void commit() { files_.commit(); }
  /// Commits, then prints the summary and says where the files are.
  void finish(std::string_view summary, Console& console);

 private:
  bool is_input(const std::filesystem::path& path) const;

  const Job& job_;
  OutputFiles files_;
  std::vector<std::string> names_;
};

/// The names of the recording's key columns, followed by `more`.
std::vector<std::string> after_keys(const Recording& recording, const std::vector<std::string>& more);

/// `mode`, then a probability column for each mode.
std::vector<std::string> mode_columns(const Model& model);

/// Writes a header in which no name repeats.
void write_header(CsvWriter& csv, const std::vector<std::string>& columns);

}  // namespace amore
