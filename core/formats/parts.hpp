#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>

#include "core/data_settings.hpp"
#include "core/table/table.hpp"

namespace amore {

/// One of the tables in a file, such as a sheet.
struct Part {
  std::string name;
  std::size_t size = 0;  ///< How much data it holds, in any measure.
};

/// The part that `settings.array` names; or else, with a warning, one that holds nine tenths of the data. Otherwise
/// throws InputError, about `file`, in which a part is called a `kind`.
std::size_t choose_part(std::span<const Part> parts, std::string_view kind, const std::string& file,
                        const DataSettings& settings, Notes& notes);

}  // namespace amore
