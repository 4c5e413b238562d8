// The formats that the Python package reads for us, each through that format's own library.
#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/data_settings.hpp"
#include "core/io/input.hpp"
#include "core/table/table.hpp"

namespace amore {

/// Nothing unless the file's first bytes, `start`, are of such a format. If the package cannot be found, throws an
/// InputError that says how to install it.
std::optional<Table> read_through_python(std::string_view start, const std::filesystem::path& path,
                                         const DataSettings& settings);

/// Takes the arguments of `amore._formats.serve`, and gives the records that it writes.
using PythonReader = std::function<std::string(const std::vector<std::string>& arguments)>;
/// For the Python package, so that it calls its readers itself. Otherwise they run in a child process.
void set_python_reader(PythonReader reader);

/// Each record is a letter, its length in 8 bytes and its content. tools/python/amore/_formats/wire.py lists them.
/// Nothing if there are none.
std::optional<Table> read_records(const ByteSource& source, const std::string& name);

}  // namespace amore
