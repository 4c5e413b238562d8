#pragma once

#include <filesystem>
#include <memory>
#include <string_view>
#include <vector>

#include "core/io/csv_writer.hpp"

namespace amore {

/// Result files that replace earlier ones together. Each is written to a hidden file beside its place, and only
/// once all are safely on disk does commit() rename them. Without a commit, nothing is changed.
/// A failure to write throws std::system_error, which names the file.
class OutputFiles {
 public:
  OutputFiles();
  ~OutputFiles();

  /// Starts a file, making its folder if need be. The sink buffers, and is valid until commit().
  ByteSink open(const std::filesystem::path& path);
  void write(const std::filesystem::path& path, std::string_view bytes) { open(path)(bytes); }
  /// Has commit() delete an earlier result that would not match the new ones, or a checkpoint. It does so last,
  /// when the new ones are sure to last.
  void remove(std::filesystem::path path);
  void commit();

 private:
  class File;
  std::vector<std::unique_ptr<File>> files_;
  std::vector<std::filesystem::path> stale_;
};

/// Replaces one file in that way.
void write_file(const std::filesystem::path& path, std::string_view bytes);

}  // namespace amore
