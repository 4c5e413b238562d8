#include <dlfcn.h>
#include <fmt/core.h>
#include <matio.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <memory>
#include <stdexcept>

#include "core/error.hpp"
#include "core/names.hpp"
#include "core/table/arrays.hpp"

namespace amore {
namespace {

constexpr std::size_t kDeepestStruct = 8;

/// matio brings HDF5, and with it curl and TLS: some 35 libraries that every other run would load for nothing.
/// So it is loaded when the first MATLAB file is read.
class Matio {
  void* library_ = dlopen(AMORE_MATIO_LIBRARY, RTLD_NOW | RTLD_LOCAL);

  template <class Function>
  Function* find(const char* name) const {
    void* symbol = library_ == nullptr ? nullptr : dlsym(library_, name);
    if (symbol == nullptr)
      throw std::runtime_error("reading MATLAB files needs matio, but " AMORE_MATIO_LIBRARY " could not be loaded");
    return reinterpret_cast<Function*>(symbol);
  }

  /// matio hands back what it could read of a damaged array, and only its log tells. The message is const from 1.5.27.
  Matio() {
    find<decltype(Mat_LogInitFunc)>("Mat_LogInitFunc")(
        "amore", [](int level, auto* /*message*/) { complained |= level <= MATIO_LOG_LEVEL_CRITICAL; });
  }

 public:
  static const Matio& get() {
    static const Matio matio;
    return matio;
  }

  static inline thread_local bool complained = false;

  decltype(Mat_Open)* open = find<decltype(Mat_Open)>("Mat_Open");
  decltype(Mat_Close)* close = find<decltype(Mat_Close)>("Mat_Close");
  decltype(Mat_VarReadNextInfo)* next_info = find<decltype(Mat_VarReadNextInfo)>("Mat_VarReadNextInfo");
  decltype(Mat_VarRead)* read = find<decltype(Mat_VarRead)>("Mat_VarRead");
  decltype(Mat_VarFree)* free = find<decltype(Mat_VarFree)>("Mat_VarFree");
  decltype(Mat_VarGetNumberOfFields)* fields = find<decltype(Mat_VarGetNumberOfFields)>("Mat_VarGetNumberOfFields");
  decltype(Mat_VarGetStructFieldnames)* field_names =
      find<decltype(Mat_VarGetStructFieldnames)>("Mat_VarGetStructFieldnames");
  decltype(Mat_VarGetStructFieldByIndex)* field =
      find<decltype(Mat_VarGetStructFieldByIndex)>("Mat_VarGetStructFieldByIndex");
};

using MatVariable = std::unique_ptr<matvar_t, decltype(Mat_VarFree)*>;

/// Where an array is: in a variable, and then down through the fields of structs.
struct MatPlace {
  std::shared_ptr<mat_t> file;
  std::string variable;
  std::vector<std::size_t> fields;
};

std::vector<std::size_t> mat_shape(const matvar_t& variable) {
  if (variable.dims == nullptr || variable.rank < 0) return {0};
  return {variable.dims, variable.dims + variable.rank};
}

template <class Stored, class Kept>
void copy_elements(const matvar_t& variable, std::size_t size, std::vector<Kept>& kept) {
  const auto* elements = static_cast<const Stored*>(variable.data);
  if (elements != nullptr && variable.nbytes >= size * sizeof(Stored)) kept.assign(elements, elements + size);
}

Array load_mat_array(const MatPlace& place, const std::string& subject) {
  const Matio& matio = Matio::get();
  Matio::complained = false;
  const MatVariable whole(matio.read(place.file.get(), place.variable.c_str()), matio.free);
  matvar_t* variable = whole.get();
  for (const std::size_t field : place.fields)
    variable = variable == nullptr ? nullptr : matio.field(variable, field, 0);
  if (variable == nullptr || Matio::complained) throw InputError(subject + " is damaged or cut short");

  Array array{.shape = mat_shape(*variable), .column_major = true};
  const std::size_t size = checked_size(array.shape, subject);
  // clang-format off
  switch (variable->class_type) {
    case MAT_C_DOUBLE: copy_elements<double>(*variable, size, array.numbers); break;
    case MAT_C_SINGLE: copy_elements<float>(*variable, size, array.numbers); break;
    case MAT_C_INT8:   copy_elements<std::int8_t>(*variable, size, array.numbers); break;
    case MAT_C_UINT8:  copy_elements<std::uint8_t>(*variable, size, array.numbers); break;
    case MAT_C_INT16:  copy_elements<std::int16_t>(*variable, size, array.numbers); break;
    case MAT_C_UINT16: copy_elements<std::uint16_t>(*variable, size, array.numbers); break;
    case MAT_C_INT32:  copy_elements<std::int32_t>(*variable, size, array.numbers); break;
    case MAT_C_UINT32: copy_elements<std::uint32_t>(*variable, size, array.numbers); break;
    case MAT_C_INT64:
    case MAT_C_UINT64: copy_elements<std::int64_t>(*variable, size, array.integers); break;
    default: break;
  }
  // clang-format on
  if (array.numbers.size() + array.integers.size() != size) throw InputError(subject + " is damaged or cut short");
  return array;
}

void list_mat_arrays(matvar_t& variable, const std::string& name, const MatPlace& place, ArrayFile& file) {
  const Matio& matio = Matio::get();
  const std::vector<std::size_t> shape = mat_shape(variable);
  if (variable.class_type >= MAT_C_DOUBLE && variable.class_type <= MAT_C_UINT64 && variable.isComplex == 0) {
    const std::string subject = fmt::format("{}: the array {}", file.name, in_quotes(name));
    file.entries.push_back({name, shape, [=] {
                              checked_size(shape, subject);
                              return load_mat_array(place, subject);
                            }});
  }
  const bool single = std::ranges::all_of(shape, [](std::size_t length) { return length == 1; });
  if (variable.class_type != MAT_C_STRUCT || !single || variable.data == nullptr ||
      place.fields.size() == kDeepestStruct)
    return;
  char* const* names = matio.field_names(&variable);
  for (std::size_t i = 0; names != nullptr && i < matio.fields(&variable); ++i) {
    matvar_t* field = matio.field(&variable, i, 0);
    if (field == nullptr || names[i] == nullptr) continue;
    MatPlace inner = place;
    inner.fields.push_back(i);
    list_mat_arrays(*field, name + "." + names[i], inner, file);
  }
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
  const Matio& matio = Matio::get();
  check_whole(path);
  ArrayFile file{.name = path.string()};
  mat_t* opened = matio.open(path.c_str(), MAT_ACC_RDONLY);
  if (opened == nullptr) throw InputError(file.name + ": not a MATLAB file, or a damaged one");
  const std::shared_ptr<mat_t> handle(opened, matio.close);
  while (const MatVariable variable{matio.next_info(opened), matio.free}) {
    if (variable->name != nullptr) list_mat_arrays(*variable, variable->name, {handle, variable->name}, file);
  }
  return file;
}

}  // namespace amore
