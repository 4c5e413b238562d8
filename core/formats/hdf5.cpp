// MATLAB's version 7.3 is HDF5 with its axes reversed, a MATLAB_class attribute on each variable, and arrays of
// references for the elements of cell arrays and for the fields of struct arrays.
#include <fmt/core.h>
#include <hdf5.h>

#include <algorithm>
#include <array>
#include <memory>
#include <set>
#include <utility>

#include "core/error.hpp"
#include "core/formats/stored.hpp"
#include "core/io/shared_library.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

#define HDF5(symbol) AMORE_SYMBOL(matio, symbol)

namespace amore {
namespace {

/// An open file, group, dataset, attribute, type or space. Negative if it could not be opened.
class Hid {
 public:
  explicit Hid(hid_t id) : id_(id) {}
  Hid(const Hid&) = delete;
  Hid& operator=(const Hid&) = delete;
  ~Hid() {
    if (id_ >= 0) release_(id_);
  }
  hid_t operator*() const { return id_; }

 private:
  hid_t id_;
  decltype(H5Idec_ref)* release_ = HDF5(H5Idec_ref);
};

Hid single_attribute(hid_t object, const char* name) {
  if (HDF5(H5Aexists)(object, name) <= 0) return Hid(-1);
  const Hid attribute(HDF5(H5Aopen)(object, name, H5P_DEFAULT));
  const bool single = HDF5(H5Sget_simple_extent_npoints)(*Hid(HDF5(H5Aget_space)(*attribute))) == 1;
  return Hid(single ? HDF5(H5Aopen)(object, name, H5P_DEFAULT) : -1);
}

double number_attribute(hid_t object, const char* name, double otherwise) {
  const Hid attribute = single_attribute(object, name);
  double value = 0;
  return *attribute >= 0 && HDF5(H5Aread)(*attribute, HDF5(H5T_NATIVE_DOUBLE_g), &value) >= 0 ? value : otherwise;
}

/// Read in the attribute's own type, so that it makes no difference how a writer ends or pads its strings.
std::string text_attribute(hid_t object, const char* name) {
  constexpr std::size_t kLongest = 1024;
  const Hid attribute = single_attribute(object, name);
  if (*attribute < 0) return {};
  const Hid type(HDF5(H5Aget_type)(*attribute));
  if (HDF5(H5Tget_class)(*type) != H5T_STRING || HDF5(H5Tget_size)(*type) > kLongest) return {};
  if (HDF5(H5Tis_variable_str)(*type) > 0) {
    char* text = nullptr;
    HDF5(H5Aread)(*attribute, *type, static_cast<void*>(&text));
    const std::unique_ptr<char, decltype(H5free_memory)*> owner(text, HDF5(H5free_memory));
    return text == nullptr ? "" : text;
  }
  std::array<char, kLongest + 1> text{};
  HDF5(H5Aread)(*attribute, *type, text.data());
  return std::string(trim(text.data()));
}

/// A dataset, or one member of a compound one. It is opened again when it is read.
struct Hdf5Source {
  std::shared_ptr<Hid> file;
  hobj_ref_t address = 0;
  std::string subject;
  ArrayShape shape;
  std::string member;

  Hid open() const { return Hid(HDF5(H5Rdereference2)(**file, H5P_DEFAULT, H5R_OBJECT, &address)); }

  template <class Element>
  std::vector<Element> read(hid_t type) const {
    std::vector<Element> elements(checked_size(shape, subject));
    const Hid compound(member.empty() ? -1 : HDF5(H5Tcreate)(H5T_COMPOUND, sizeof(Element)));
    if (!member.empty()) HDF5(H5Tinsert)(*compound, member.c_str(), 0, type);
    if (!elements.empty() &&
        HDF5(H5Dread)(*open(), member.empty() ? type : *compound, H5S_ALL, H5S_ALL, H5P_DEFAULT, elements.data()) < 0)
      throw InputError(subject + " is damaged, or is packed by a filter that HDF5 lacks here");
    return elements;
  }

  /// With the scale and the fill value that netCDF's conventions keep in attributes.
  Column numbers(bool long_integers) const {
    const Hid dataset = open();
    const double scale = number_attribute(*dataset, "scale_factor", 1),
                 offset = number_attribute(*dataset, "add_offset", 0);
    const double fill = number_attribute(*dataset, "_FillValue", kEmptyCell);
    if (long_integers && scale == 1 && offset == 0) {
      Column cells;
      for (const std::int64_t value : read<std::int64_t>(HDF5(H5T_NATIVE_INT64_g)))
        static_cast<double>(value) == fill ? cells.add(kEmptyCell) : cells.add_integer(value);
      return cells;
    }
    std::vector<double> values = read<double>(HDF5(H5T_NATIVE_DOUBLE_g));
    for (double& value : values) value = value == fill ? kEmptyCell : scale * value + offset;
    return Column({}, std::move(values));
  }

  Column characters() const { return utf16_cell(read<std::uint16_t>(HDF5(H5T_NATIVE_UINT16_g))); }
};

class Hdf5Lister {
 public:
  Hdf5Lister(const std::filesystem::path& path, bool matlab) : name_(path.string()), matlab_(matlab) {
    constexpr unsigned kReadOnly = 0;  // The header's own name for this calls the library, which is not linked.
    HDF5(H5open)();
    HDF5(H5Eset_auto2)(H5E_DEFAULT, nullptr, nullptr);
    file_ = std::make_shared<Hid>(HDF5(H5Fopen)(path.c_str(), kReadOnly, H5P_DEFAULT));
    if (**file_ < 0) throw InputError(name_ + ": the HDF5 file is damaged or cut short, or is still being written");
  }

  Stored root() { return describe(*Hid(HDF5(H5Oopen)(**file_, "/", H5P_DEFAULT)), "", 0); }

 private:
  using Kind = Stored::Kind;

  Stored describe(hid_t object, const std::string& name, std::size_t depth) {
    limits::kArrays.check(++count_, name_);
    limits::kNesting.check(depth, name_);
    Hdf5Source source{.file = file_, .subject = fmt::format("{}: the array {}", name_, in_quotes(name))};
    if (HDF5(H5Rcreate)(&source.address, object, ".", H5R_OBJECT, -1) < 0) return {.name = name, .what = "damaged"};
    const std::string type = matlab_ ? text_attribute(object, "MATLAB_class") : "";
    if (!type.empty() && HDF5(H5Aexists)(object, "MATLAB_sparse") > 0) return {.name = name, .what = "a sparse matrix"};
    if (!type.empty() && (type == "function_handle" || HDF5(H5Aexists)(object, "MATLAB_object_decode") > 0))
      return {.name = name, .what = std::string(kMatlabObject)};
    if (HDF5(H5Iget_type)(object) == H5I_GROUP) {
      if (!seen_.insert(source.address).second) return {.name = name, .what = "a second link to a group"};
      return group(object, name, depth);
    }
    const Hid space(HDF5(H5Dget_space)(object)), element(HDF5(H5Dget_type)(object));
    std::vector<hsize_t> lengths(std::max(HDF5(H5Sget_simple_extent_ndims)(*space), 0));
    HDF5(H5Sget_simple_extent_dims)(*space, lengths.data(), nullptr);
    source.shape.assign(lengths.begin(), lengths.end());
    if (matlab_) std::ranges::reverse(source.shape);
    if (HDF5(H5Sget_simple_extent_npoints)(*space) <= 0 || number_attribute(object, "MATLAB_empty", 0) != 0)
      source.shape = {0};

    Stored stored{.name = name, .shape = source.shape, .column_major = matlab_};
    const H5T_class_t element_class = HDF5(H5Tget_class)(*element);
    if (type == "char") {
      stored.kind = Kind::text;
      stored.load = [source] { return source.characters(); };
    } else if (matlab_ && element_class == H5T_REFERENCE && seen_.insert(source.address).second) {
      stored.kind = Kind::list;
      stored.what = type;
      limits::kArrays.check(checked_size(source.shape, source.subject), source.subject);
      for (const hobj_ref_t address : source.read<hobj_ref_t>(HDF5(H5T_STD_REF_OBJ_g)))
        stored.members.push_back(describe(*Hdf5Source{file_, address}.open(), name, depth + 1));
    } else if (!matlab_ && element_class == H5T_COMPOUND) {
      stored.kind = Kind::record;
      for (int i = 0; i < HDF5(H5Tget_nmembers)(*element); ++i) {
        const std::unique_ptr<char, decltype(H5free_memory)*> member(HDF5(H5Tget_member_name)(*element, i),
                                                                     HDF5(H5free_memory));
        source.member = member == nullptr ? "" : member.get();
        stored.members.push_back({.name = source.member, .shape = source.shape});
        make_numbers(*Hid(HDF5(H5Tget_member_type)(*element, i)), source, stored.members.back());
      }
    } else {
      make_numbers(*element, source, stored);
      stored.unit = text_attribute(object, HDF5(H5Aexists)(object, "units") > 0 ? "units" : "unit");
    }
    return stored;
  }

  static void make_numbers(hid_t element, const Hdf5Source& source, Stored& stored) {
    const H5T_class_t element_class = HDF5(H5Tget_class)(element);
    if (element_class != H5T_INTEGER && element_class != H5T_FLOAT && element_class != H5T_ENUM) {
      stored.what = element_class == H5T_STRING ? "text" : "not real numbers";
      return;
    }
    stored.kind = Kind::numbers;
    const bool long_integers = element_class == H5T_INTEGER && HDF5(H5Tget_size)(element) == sizeof(std::int64_t);
    stored.load = [source, long_integers] { return source.numbers(long_integers); };
  }

  Stored group(hid_t object, const std::string& name, std::size_t depth) {
    using Links = std::vector<std::pair<std::string, bool>>;
    Links links;
    const auto collect = [](hid_t /*group*/, const char* link, const H5L_info_t* info, void* found) -> herr_t {
      static_cast<Links*>(found)->emplace_back(link, info->type == H5L_TYPE_HARD);
      return 0;
    };
    if (HDF5(H5Literate)(object, H5_INDEX_NAME, H5_ITER_INC, nullptr, collect, &links) < 0)
      throw InputError(fmt::format("{}: the group {} is damaged", name_, in_quotes(name.empty() ? "/" : name)));
    Stored record{.kind = Kind::record, .name = name};
    for (const auto& [link, hard] : links) {
      if (matlab_ && link.starts_with('#')) continue;  // What the references point to, and the insides of objects.
      record.members.push_back(hard ? describe(*Hid(HDF5(H5Oopen)(object, link.c_str(), H5P_DEFAULT)), link, depth + 1)
                                    : Stored{.name = link, .what = "a link"});
    }
    // In a struct array, each field is a list that is no cell array.
    const auto is_field = [&](const Stored& field) {
      return field.kind == Kind::list && field.what.empty() && field.shape == record.members[0].shape;
    };
    if (record.members.empty() || !std::ranges::all_of(record.members, is_field)) return record;
    Stored list{.kind = Kind::list, .name = name, .shape = record.members[0].shape};
    list.members.resize(record.members[0].members.size(), {.kind = Kind::record});
    for (Stored& field : record.members) {
      for (std::size_t i = 0; i < list.members.size(); ++i)
        list.members[i].members.push_back(std::move(field.members[i]));
    }
    return list;
  }

  std::string name_;
  bool matlab_;
  std::shared_ptr<Hid> file_;
  std::set<hobj_ref_t> seen_;  ///< Groups and lists, which could hold themselves.
  std::size_t count_ = 0;
};

}  // namespace

ArrayFile open_hdf5(const std::filesystem::path& path, bool matlab) {
  Stored root = Hdf5Lister(path, matlab).root();
  ArrayFile file{.name = path.string()};
  if (matlab) {
    file.variables = std::move(root.members);
  } else {
    file.variables.push_back(std::move(root));
  }
  return file;
}

}  // namespace amore
