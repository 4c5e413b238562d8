#include "core/io/input.hpp"

#include <fmt/core.h>
#include <glob.h>
#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstring>
#include <memory>
#include <utility>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kChunkBytes = std::size_t{1} << 16;

[[noreturn]] void fail_to_open(const fs::path& path, int cause) {
  std::string message = fmt::format("cannot read {}: {}", path.string(), std::strerror(cause));
  if (cause == ENOENT) {
    std::vector<std::string> neighbours;
    std::error_code ignored;
    for (const auto& entry : fs::directory_iterator(path.has_parent_path() ? path.parent_path() : ".", ignored)) {
      neighbours.push_back(entry.path().filename().string());
    }
    std::ranges::sort(neighbours);
    const std::string nearest = nearest_name(path.filename().string(), neighbours);
    if (!nearest.empty()) message += "; did you mean " + in_quotes(nearest) + "?";
  }
  throw InputError(message);
}

/// With each run of digits padded, so that plain order is natural order.
std::string natural_key(const fs::path& path) {
  constexpr std::size_t kWidth = 20;
  std::string key;
  std::size_t digits = 0;
  for (const char c : path.string() + '\0') {
    const bool digit = c >= '0' && c <= '9';
    if (!digit && digits > 0) key.insert(key.size() - digits, kWidth - std::min(digits, kWidth), '0');
    digits = digit ? digits + 1 : 0;
    key += c;
  }
  return key + path.string();
}

bool has_wildcard(const fs::path& path) { return path.string().find_first_of("*?[") != std::string::npos; }

std::vector<fs::path> matches(const fs::path& pattern) {
  // Leading folders that exist are meant literally, even with brackets in their names.
  std::string escaped;
  fs::path folder;
  for (const fs::path& part : pattern) {
    std::error_code ignored;
    const bool literal = fs::exists(folder /= part, ignored);
    if (!escaped.empty() && escaped.back() != '/') escaped += '/';
    for (const char c : part.string()) {
      if (literal && std::strchr("*?[\\", c) != nullptr) escaped += '\\';
      escaped += c;
    }
  }
  glob_t found{};
  const std::unique_ptr<glob_t, decltype(&globfree)> owner(&found, globfree);
  if (glob(escaped.c_str(), GLOB_NOSORT, nullptr, &found) != 0) {
    if (!has_wildcard(pattern.filename())) return {pattern};  // Opening it gives the better message.
    throw InputError("no file matches " + pattern.string());
  }
  std::vector<fs::path> paths(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  std::ranges::sort(paths, {}, natural_key);
  return paths;
}

}  // namespace

ByteSource open_file(const fs::path& path) {
  std::error_code ignored;
  if (fs::is_directory(path, ignored)) {
    throw InputError(
        fmt::format("{} is a folder; name a file, or several as in {}", path.string(), (path / "*.csv").string()));
  }
  gzFile opened = gzopen(path.c_str(), "rbe");
  if (opened == nullptr) fail_to_open(path, errno);
  const std::shared_ptr<gzFile_s> file(opened, gzclose);
  gzbuffer(opened, kChunkBytes / 2);
  return [file, name = path.string()](std::span<char> buffer) {
    const int count = gzread(file.get(), buffer.data(), std::min<std::size_t>(buffer.size(), INT_MAX));
    int status = Z_OK;
    gzerror(file.get(), &status);
    if (status == Z_ERRNO) fail_to_open(name, errno);
    if (status != Z_OK) throw InputError(name + ": the gzip data is damaged or cut short");
    if (gzdirect(file.get()) == 0) limits::kUnpackedBytes.check(gztell(file.get()), name, "Unpack it first");
    return static_cast<std::size_t>(count);
  };
}

ByteSource open_memory(std::string_view bytes) {
  return [bytes](std::span<char> buffer) mutable {
    const std::size_t count = bytes.copy(buffer.data(), buffer.size());
    bytes.remove_prefix(count);
    return count;
  };
}

std::string read_bytes(const ByteSource& source, std::size_t count) {
  std::string bytes;
  while (bytes.size() < count) {
    const std::size_t held = bytes.size();
    bytes.resize(held + std::min(count - held, kChunkBytes));
    bytes.resize(held + source(std::span(bytes).subspan(held)));
    if (bytes.size() == held) break;
  }
  return bytes;
}

std::string peek_bytes(ByteSource& source) {
  std::string head(512, '\0');
  head.resize(source(head));
  source = [unread = head, rest = std::move(source)](std::span<char> buffer) mutable {
    if (unread.empty()) return rest(buffer);
    const std::size_t given = unread.copy(buffer.data(), buffer.size());
    unread.erase(0, given);
    return given;
  };
  return head;
}

std::string read_file(const fs::path& path) {
  std::error_code unknown;
  const auto size = fs::file_size(path, unknown);
  if (!unknown) limits::kDocumentBytes.check(size, path.string());
  std::string bytes = read_bytes(open_file(path), limits::kDocumentBytes.most + 1);
  limits::kDocumentBytes.check(bytes.size(), path.string());
  return bytes;
}

std::vector<fs::path> expand_patterns(std::span<const fs::path> patterns) {
  std::vector<fs::path> paths;
  for (const fs::path& pattern : patterns) {
    std::error_code ignored;
    if (fs::exists(pattern, ignored) || !has_wildcard(pattern)) {
      paths.push_back(pattern);
    } else {
      std::ranges::move(matches(pattern), std::back_inserter(paths));
    }
  }
  return paths;
}

}  // namespace amore
