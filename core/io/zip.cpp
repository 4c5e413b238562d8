#include "core/io/zip.hpp"

#include <fmt/core.h>
#include <unzip.h>
#include <zip.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <memory>
#include <system_error>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

/// `size` is what the directory says that the member unpacks to. No more than that is ever unpacked.
ByteSource open_member(const std::shared_ptr<void>& zip, unz64_file_pos position, std::uint64_t size,
                       const std::string& subject) {
  limits::kUnpackedBytes.check(size, subject);
  const std::string damaged = subject + " is damaged or cut short";
  if (unzGoToFilePos64(zip.get(), &position) != UNZ_OK || unzOpenCurrentFile(zip.get()) != UNZ_OK)
    throw InputError(damaged);
  return [zip, damaged, left = size](std::span<char> buffer) mutable -> std::size_t {
    if (left == 0) return 0;
    const int count = unzReadCurrentFile(zip.get(), buffer.data(), std::min<std::uint64_t>(buffer.size(), left));
    if (count <= 0) throw InputError(damaged);
    left -= count;
    if (left == 0 && unzCloseCurrentFile(zip.get()) != UNZ_OK) throw InputError(damaged);  // The checksum.
    return count;
  };
}

}  // namespace

Archive open_zip(const std::filesystem::path& path) {
  unzFile opened = unzOpen64(path.c_str());
  if (opened == nullptr) throw InputError(path.string() + ": the archive is damaged or cut short");
  const std::shared_ptr<void> zip(opened, unzClose);
  Archive archive;
  for (int status = unzGoToFirstFile(opened); status == UNZ_OK; status = unzGoToNextFile(opened)) {
    std::array<char, 512> name{};
    unz_file_info64 info{};
    unz64_file_pos position{};
    unzGetCurrentFileInfo64(opened, &info, name.data(), name.size() - 1, nullptr, 0, nullptr, 0);
    unzGetFilePos64(opened, &position);
    const std::string subject = fmt::format("{}: {}", path.string(), in_quotes(name.data()));
    archive.push_back({name.data(), [=] { return open_member(zip, position, info.uncompressed_size, subject); }});
  }
  return archive;
}

void write_zip(const std::filesystem::path& path, const ArchiveFiles& files) {
  const zip_fileinfo dated{.tmz_date = {.tm_mday = 1, .tm_year = 1980}};  // The same files give the same bytes.
  zipFile archive = zipOpen(path.c_str(), APPEND_STATUS_CREATE);
  bool whole = archive != nullptr;
  for (const auto& [name, bytes] : files) {
    whole = whole &&
            zipOpenNewFileInZip(archive, name.c_str(), &dated, nullptr, 0, nullptr, 0, nullptr, Z_DEFLATED,
                                Z_DEFAULT_COMPRESSION) == ZIP_OK &&
            zipWriteInFileInZip(archive, bytes.data(), static_cast<unsigned>(bytes.size())) == ZIP_OK &&
            zipCloseFileInZip(archive) == ZIP_OK;
  }
  if ((archive != nullptr && zipClose(archive, nullptr) != ZIP_OK) || !whole)
    throw std::system_error(errno, std::generic_category(), "cannot write " + path.string());
}

}  // namespace amore
