#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "core/io/input.hpp"

namespace amore {

struct ArchiveMember {
  std::string name;
  std::function<ByteSource()> open;  ///< Ends the source of the member that was opened before.
};
using Archive = std::vector<ArchiveMember>;

/// Opening a member throws InputError if it would unpack past the limit, and its source does if it is damaged.
Archive open_zip(const std::filesystem::path& path);

/// Each file's name and bytes.
using ArchiveFiles = std::vector<std::pair<std::string, std::string>>;

/// Throws std::system_error if it cannot be written.
void write_zip(const std::filesystem::path& path, const ArchiveFiles& files);

}  // namespace amore
