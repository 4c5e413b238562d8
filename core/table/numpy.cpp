// The .npy format: a magic string, a version, the length of a header, the header as a Python dictionary such as
// {'descr': '<f8', 'fortran_order': False, 'shape': (150, 2), }, and the elements. An .npz is a zip of such files.
#include <fmt/core.h>
#include <unzip.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cstring>
#include <memory>

#include "core/error.hpp"
#include "core/names.hpp"
#include "core/table/arrays.hpp"

namespace amore {
namespace {

constexpr std::size_t kLongestNpyHeader = std::size_t{1} << 16;
constexpr std::size_t kMostNpyAxes = 32;

struct NpyHeader {
  std::string type;  ///< Such as "<f8": the byte order, the kind and the size.
  std::vector<std::size_t> shape;
  bool column_major = false;
};

[[noreturn]] void fail_npy(const std::string& name) {
  throw InputError(name + ": the NumPy array is damaged or cut short");
}

NpyHeader read_npy_header(const ByteSource& source, const std::string& name) {
  const std::string start = read_bytes(source, 8);
  if (start.size() < 8 || !start.starts_with("\x93NUMPY")) fail_npy(name);
  std::size_t length = 0;
  for (int shift = 0; const unsigned char byte : read_bytes(source, start[6] == 1 ? 2 : 4)) {
    length |= std::size_t{byte} << shift;
    shift += 8;
  }
  if (length > kLongestNpyHeader) fail_npy(name);
  const std::string text = read_bytes(source, length);
  const auto value_of = [&](std::string_view key) {
    const std::size_t colon = text.find(':', text.find(key));
    if (colon == std::string::npos) fail_npy(name);
    return trim(std::string_view(text).substr(colon + 1));
  };

  NpyHeader header{.column_major = value_of("fortran_order").starts_with("True")};
  const std::string_view type = value_of("descr");
  if (type.empty()) fail_npy(name);
  header.type = type.front() == '[' ? "records" : type.substr(1, type.find(type.front(), 1) - 1);
  std::string_view shape = value_of("shape");
  while (!shape.starts_with(')')) {
    shape.remove_prefix(std::min(shape.find_first_not_of("(,L "), shape.size()));
    if (shape.starts_with(')')) break;
    const auto [end, error] = std::from_chars(shape.data(), shape.data() + shape.size(), header.shape.emplace_back());
    if (error != std::errc{} || header.shape.size() > kMostNpyAxes) fail_npy(name);
    shape.remove_prefix(end - shape.data());
  }
  return header;
}

/// Memory grows only as elements arrive, whatever size the header claims.
template <class Stored, class Kept>
void read_elements(const ByteSource& source, const NpyHeader& header, const std::string& name,
                   std::vector<Kept>& kept) {
  constexpr std::size_t kBatch = 8192;
  const bool swapped = header.type[0] == (std::endian::native == std::endian::little ? '>' : '<');
  for (const std::size_t size = checked_size(header.shape, name); kept.size() < size;) {
    const std::size_t wanted = std::min(kBatch, size - kept.size()) * sizeof(Stored);
    std::string bytes = read_bytes(source, wanted);
    if (bytes.size() < wanted) fail_npy(name);
    for (char* at = bytes.data(); at != bytes.data() + wanted; at += sizeof(Stored)) {
      if (swapped) std::reverse(at, at + sizeof(Stored));
      Stored element;
      std::memcpy(&element, at, sizeof(Stored));
      kept.push_back(static_cast<Kept>(element));
    }
  }
}

Array read_npy_elements(const ByteSource& source, const NpyHeader& header, const std::string& name) {
  Array array{.shape = header.shape, .column_major = header.column_major};
  const std::string type = header.type.empty() ? "" : header.type.substr(1, header.type.find('[') - 1);
  // clang-format off
  if (type == "f8")                      read_elements<double>(source, header, name, array.numbers);
  else if (type == "f4")                 read_elements<float>(source, header, name, array.numbers);
  else if (type == "i4")                 read_elements<std::int32_t>(source, header, name, array.numbers);
  else if (type == "u4")                 read_elements<std::uint32_t>(source, header, name, array.numbers);
  else if (type == "i2")                 read_elements<std::int16_t>(source, header, name, array.numbers);
  else if (type == "u2")                 read_elements<std::uint16_t>(source, header, name, array.numbers);
  else if (type == "i1")                 read_elements<std::int8_t>(source, header, name, array.numbers);
  else if (type == "u1" || type == "b1") read_elements<std::uint8_t>(source, header, name, array.numbers);
  else if (type == "i8" || type == "u8" ||
           type == "M8" || type == "m8") read_elements<std::int64_t>(source, header, name, array.integers);
  // clang-format on
  else {
    throw InputError(fmt::format("{}: the array's type is {}; save it as plain numbers, as with array.astype(float)",
                                 name, in_quotes(header.type)));
  }
  return array;
}

/// The source of the archive's current member.
ByteSource open_member(const std::shared_ptr<void>& archive, const std::string& name) {
  if (unzOpenCurrentFile(archive.get()) != UNZ_OK) fail_npy(name);
  return [archive, name](std::span<char> buffer) {
    const int count = unzReadCurrentFile(archive.get(), buffer.data(), buffer.size());
    if (count < 0) fail_npy(name);
    return static_cast<std::size_t>(count);
  };
}

}  // namespace

ArrayFile open_npy(const ByteSource& source, const std::string& name) {
  const NpyHeader header = read_npy_header(source, name);
  return {name, {{"x", header.shape, [=] { return read_npy_elements(source, header, name); }}}};
}

ArrayFile open_npz(const std::filesystem::path& path) {
  ArrayFile file{.name = path.string()};
  unzFile opened = unzOpen64(path.c_str());
  if (opened == nullptr) throw InputError(file.name + ": the archive is damaged or cut short");
  const std::shared_ptr<void> archive(opened, unzClose);
  for (int status = unzGoToFirstFile(opened); status == UNZ_OK; status = unzGoToNextFile(opened)) {
    std::array<char, 512> member{};
    unz64_file_pos position{};
    unzGetCurrentFileInfo64(opened, nullptr, member.data(), member.size() - 1, nullptr, 0, nullptr, 0);
    unzGetFilePos64(opened, &position);
    const std::string_view member_name = member.data();
    if (!member_name.ends_with(".npy")) continue;
    const std::string name = fmt::format("{}: {}", file.name, in_quotes(member_name));
    const auto load = [archive, position, name] {
      if (unzGoToFilePos64(archive.get(), &position) != UNZ_OK) fail_npy(name);
      const ByteSource source = open_member(archive, name);
      Array array = read_npy_elements(source, read_npy_header(source, name), name);
      if (unzCloseCurrentFile(archive.get()) != UNZ_OK) fail_npy(name);  // The checksum.
      return array;
    };
    file.entries.push_back({std::string(member_name.substr(0, member_name.size() - 4)),
                            read_npy_header(open_member(archive, name), name).shape, load});
  }
  if (file.entries.empty()) {
    throw InputError(file.name +
                     ": a workbook or zip archive, with no NumPy arrays; save the sheet as CSV, or unpack the archive");
  }
  return file;
}

}  // namespace amore
