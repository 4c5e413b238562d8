// What NumPy, MATLAB and HDF5 files have in common: a tree of named arrays.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/io/input.hpp"
#include "core/io/zip.hpp"
#include "core/table/table.hpp"

namespace amore {

using ArrayShape = std::vector<std::size_t>;

/// A variable, or a part of one. Its elements are loaded only if they are used.
struct Stored {
  enum class Kind {
    numbers,
    text,    ///< Loads as one cell, which holds all its characters.
    record,  ///< A struct or a group.
    list,    ///< A cell array, or a struct array as a list of records.
    other,   ///< Cannot be read.
  };

  Kind kind = Kind::other;
  std::string name;
  ArrayShape shape;
  bool column_major = false;
  /// Gives every element. Throws InputError if they are damaged or past the limits.
  std::function<Column()> load;
  std::string unit;
  bool dates = false;
  std::vector<Stored> members;
  std::string what;  ///< What one of the other kind is, such as "a sparse matrix".

  /// Null if there is none.
  const Stored* member(std::string_view member_name) const;
};

struct ArrayFile {
  std::string name;
  std::vector<Stored> variables;
};

/// How many elements an array has. Throws InputError, about `subject`, if they would not fit in memory.
std::size_t checked_size(const ArrayShape& shape, const std::string& subject);

/// MATLAB's characters, as the one cell that text loads as.
Column utf16_cell(std::span<const std::uint16_t> characters);

/// What MATLAB keeps in a form of its own, for Stored::what.
inline constexpr std::string_view kMatlabObject =
    "a MATLAB object such as a table; save it with writetable or table2struct, or as plain arrays";

ArrayFile open_npy(const ByteSource& source, const std::string& name);
ArrayFile open_npz(const Archive& archive, const std::string& name);
/// Versions 4 to 7.
ArrayFile open_matlab(const std::filesystem::path& path);
/// With `matlab`, by the conventions of MATLAB's version 7.3. Otherwise the root is one record, with no name.
ArrayFile open_hdf5(const std::filesystem::path& path, bool matlab);

}  // namespace amore
