#pragma once

#include <string>
#include <vector>

#include "core/data_settings.hpp"
#include "core/formats/stored.hpp"

namespace amore {

/// An array of numbers, from anywhere in a file.
struct ArrayEntry {
  std::string name;     ///< Such as "run.x", which the elements of a list share.
  std::string path;     ///< Such as "run(2).x".
  std::string series;   ///< Such as "2"; empty outside lists.
  bool nested = false;  ///< Whether it is in a struct or a group.
  ArrayShape shape;
  bool column_major = false;
  std::function<Column()> load;
  std::string unit;
  bool dates = false;

  /// Without the axes of length 1.
  ArrayShape squeezed() const;
  /// The length of its longest axis, or 0 if it is empty.
  std::size_t length() const;
  /// Whether its name or its type says that it holds times.
  bool is_time() const;
};

/// A file's tree as a flat list, which refers to that file.
struct ArrayEntries {
  std::vector<ArrayEntry> arrays;
  std::vector<std::string> unreadable;  ///< Each with what it is.
  bool selected = false;                ///< Whether they are what `data.array` names, rather than all.
};

/// "run.x" for the HDF5 path "/run/x".
std::string dotted(std::string path);

/// The elements of a list are series, unless each holds one sample. Simulink's signals take their labels. Where
/// `settings.array` names a record, a list or one of its elements, or is a pattern of records, only those are kept.
ArrayEntries list_arrays(const ArrayFile& file, const DataSettings& settings);

}  // namespace amore
