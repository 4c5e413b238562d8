#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "core/data_settings.hpp"
#include "core/io/input.hpp"
#include "core/table/table.hpp"

namespace amore {

struct Array {
  std::vector<std::size_t> shape;
  bool column_major = false;
  std::vector<double> numbers;
  std::vector<std::int64_t> integers;  ///< In place of the numbers, for a type that a double cannot hold.
};

/// The numeric arrays in a file. Only those that are used get loaded.
struct ArrayFile {
  struct Entry {
    std::string name;
    std::vector<std::size_t> shape;
    std::function<Array()> load;
  };
  std::string name;
  std::vector<Entry> entries;
};

/// How many elements an array has. Throws InputError, about `subject`, if they would not fit in memory.
std::size_t checked_size(const std::vector<std::size_t>& shape, const std::string& subject);

ArrayFile open_npy(const ByteSource& source, const std::string& name);
ArrayFile open_npz(const std::filesystem::path& path);
/// Versions 4 to 7.3. The fields of a struct are named like `run.x`.
ArrayFile open_matlab(const std::filesystem::path& path);

/// A row for each series, object and time, and a column for each state, named x1, x2 and so on. Other arrays that the
/// settings name become columns too, and repeat along the axes that they lack.
Table array_table(const ArrayFile& file, const DataSettings& settings);

}  // namespace amore
