#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace amore {

/// Puts a file's next bytes at the start of the buffer and returns how many; 0 at the end.
using ByteSource = std::function<std::size_t(std::span<char>)>;

/// Unpacks gzip, whatever the file is called. It and its source throw InputError if the file cannot be read.
ByteSource open_file(const std::filesystem::path& path);
/// The bytes must outlive the source.
ByteSource open_memory(std::string_view bytes);

/// The next `count` bytes, or fewer if the source ends first.
std::string read_bytes(const ByteSource& source, std::size_t count);
/// The first few hundred bytes, or what a live stream has ready. They are left for the source to give again.
std::string peek_bytes(ByteSource& source);

/// The bytes of a whole job or model file.
std::string read_file(const std::filesystem::path& path);

/// The files that the patterns name. A pattern's matches come in natural order, run2 before run10.
std::vector<std::filesystem::path> expand_patterns(std::span<const std::filesystem::path> patterns);

}  // namespace amore
