#include <fmt/core.h>
#include <matio.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <memory>
#include <span>
#include <utility>

#include "core/error.hpp"
#include "core/formats/stored.hpp"
#include "core/io/shared_library.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

#define MATIO(symbol) AMORE_SYMBOL(matio, symbol)

namespace amore {
namespace {

/// matio hands back what it could read of a damaged array, and only its log tells.
thread_local bool matio_complained = false;

using OwnedVariable = std::unique_ptr<matvar_t, decltype(Mat_VarFree)*>;

/// The file, and the variables as they were listed: with their structure, but without their elements until asked.
struct MatFile {
  std::string name;
  std::unique_ptr<mat_t, decltype(Mat_Close)*> handle;
  std::vector<OwnedVariable> variables;
  std::size_t arrays = 0;
};

template <class Element>
std::span<const Element> elements_of(const matvar_t& variable) {
  return {static_cast<const Element*>(variable.data), variable.data == nullptr ? 0 : variable.nbytes / sizeof(Element)};
}

template <class Element>
Column numbers_of(const matvar_t& variable) {
  const std::span<const Element> elements = elements_of<Element>(variable);
  if constexpr (std::is_same_v<Element, std::int64_t>) {
    Column cells;
    for (const std::int64_t element : elements) cells.add_integer(element);
    return cells;
  } else {
    return Column({}, {elements.begin(), elements.end()});
  }
}

Column mat_cells(const matvar_t& variable) {
  // clang-format off
  switch (variable.class_type) {
    case MAT_C_DOUBLE: return numbers_of<double>(variable);
    case MAT_C_SINGLE: return numbers_of<float>(variable);
    case MAT_C_INT8:   return numbers_of<std::int8_t>(variable);
    case MAT_C_UINT8:  return numbers_of<std::uint8_t>(variable);
    case MAT_C_INT16:  return numbers_of<std::int16_t>(variable);
    case MAT_C_UINT16: return numbers_of<std::uint16_t>(variable);
    case MAT_C_INT32:  return numbers_of<std::int32_t>(variable);
    case MAT_C_UINT32: return numbers_of<std::uint32_t>(variable);
    case MAT_C_INT64:
    case MAT_C_UINT64: return numbers_of<std::int64_t>(variable);
    default: break;
  }
  // clang-format on
  if (variable.data_size == 2) return utf16_cell(elements_of<std::uint16_t>(variable));
  const std::span<const char> bytes = elements_of<char>(variable);
  Column cell;
  cell.add_text({bytes.data(), bytes.size()});
  return cell;
}

Column load_mat_array(const MatFile& file, matvar_t& variable, const ArrayShape& shape, const std::string& name) {
  const std::string subject = fmt::format("{}: the array {}", file.name, in_quotes(name));
  const std::size_t size = checked_size(shape, subject);
  matio_complained = false;
  if (variable.data == nullptr && size > 0) MATIO(Mat_VarReadDataAll)(file.handle.get(), &variable);
  Column cells = mat_cells(variable);
  if (matio_complained || (variable.class_type != MAT_C_CHAR && cells.size() != size))
    throw InputError(subject + " is damaged or cut short");
  return cells;
}

Stored describe_mat(const std::shared_ptr<MatFile>& file, matvar_t* variable, const std::string& name,
                    std::size_t depth) {
  using enum Stored::Kind;
  limits::kArrays.check(++file->arrays, file->name);
  limits::kNesting.check(depth, file->name);
  Stored stored{
      .kind = record, .name = name, .shape = {0}, .column_major = true};  // Empty, unless it proves otherwise.
  if (variable == nullptr || variable->class_type == MAT_C_EMPTY) return stored;
  if (variable->dims != nullptr && variable->rank > 0)
    stored.shape.assign(variable->dims, variable->dims + variable->rank);
  const matio_classes type = variable->class_type;
  if (type == MAT_C_CELL) {
    stored.kind = list;
    for (matvar_t* cell : elements_of<matvar_t*>(*variable))
      stored.members.push_back(describe_mat(file, cell, name, depth + 1));
  } else if (type == MAT_C_STRUCT) {
    stored.kind = list;
    const std::size_t fields = MATIO(Mat_VarGetNumberOfFields)(variable);
    char* const* names = MATIO(Mat_VarGetStructFieldnames)(variable);
    for (std::size_t i = 0; matvar_t * field : elements_of<matvar_t*>(*variable)) {
      if (names == nullptr || fields == 0 || names[i % fields] == nullptr) break;
      if (i % fields == 0) stored.members.push_back({.kind = record, .name = name});
      stored.members.back().members.push_back(describe_mat(file, field, names[i++ % fields], depth + 1));
    }
    if (stored.members.size() == 1) return std::move(stored.members[0]);
  } else if (type == MAT_C_CHAR || (type >= MAT_C_DOUBLE && type <= MAT_C_UINT64 && variable->isComplex == 0)) {
    stored.kind = type == MAT_C_CHAR ? text : numbers;
    stored.load = [file, variable, name, shape = stored.shape] {
      return load_mat_array(*file, *variable, shape, name);
    };
  } else if (type == MAT_C_FUNCTION) {
    stored.kind = other;
    stored.what = kMatlabObject;
    // Some releases of matio read what a function handle holds, and never free it.
    for (std::size_t i = 0; i < elements_of<matvar_t*>(*variable).size(); ++i) {
      const OwnedVariable held(std::exchange(static_cast<matvar_t**>(variable->data)[i], nullptr), MATIO(Mat_VarFree));
      describe_mat(file, held.get(), name, depth + 1);
    }
  } else {
    stored.kind = other;
    stored.what = type == MAT_C_SPARSE ? "a sparse matrix" : variable->isComplex != 0 ? "complex" : kMatlabObject;
  }
  return stored;
}

/// matio reads past the end of a version 5 file without a word. After the header of 128 bytes, each variable starts
/// with its type and its length, so a file that was cut short shows in their sum.
void check_whole(const std::filesystem::path& path) {
  std::ifstream file(path, std::ios::binary);
  std::array<char, 4> version{};
  file.seekg(124).read(version.data(), version.size());
  const std::string_view mark(version.data(), version.size());
  const bool big_endian = mark == std::string_view("\1\0MI", 4);
  if (!big_endian && mark != std::string_view("\0\1IM", 4)) return;
  std::uintmax_t end = 128;
  for (std::array<char, 8> tag{}; file.seekg(static_cast<std::streamoff>(end)).read(tag.data(), tag.size());) {
    end += tag.size();
    for (int i = 0; i < 4; ++i)
      end += std::uintmax_t{static_cast<unsigned char>(tag[big_endian ? 7 - i : 4 + i])} << (8 * i);
  }
  if (end > std::filesystem::file_size(path))
    throw InputError(path.string() + ": the MATLAB file is damaged or cut short");
}

}  // namespace

ArrayFile open_matlab(const std::filesystem::path& path) {
  check_whole(path);
  // The message is const from matio 1.5.27.
  MATIO(Mat_LogInitFunc)
  ("amore", [](int level, auto* /*message*/) { matio_complained |= level <= MATIO_LOG_LEVEL_CRITICAL; });
  ArrayFile file{.name = path.string()};
  const auto mat =
      std::make_shared<MatFile>(MatFile{file.name, {MATIO(Mat_Open)(path.c_str(), MAT_ACC_RDONLY), MATIO(Mat_Close)}});
  if (mat->handle == nullptr) throw InputError(file.name + ": not a MATLAB file, or a damaged one");
  for (;;) {
    matio_complained = false;
    matvar_t* variable = MATIO(Mat_VarReadNextInfo)(mat->handle.get());
    if (variable == nullptr) break;
    mat->variables.emplace_back(variable, MATIO(Mat_VarFree));
    Stored stored = describe_mat(mat, variable, variable->name == nullptr ? "" : variable->name, 0);
    // MATLAB keeps the insides of its objects in an array of bytes with no name.
    if (!stored.name.empty() || stored.kind == Stored::Kind::other) file.variables.push_back(std::move(stored));
  }
  if (matio_complained) file.variables.push_back({.what = "the rest of the file, which is damaged"});
  return file;
}

}  // namespace amore
