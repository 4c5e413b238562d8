#pragma once

#include <span>
#include <string>

#include "core/data_settings.hpp"
#include "core/table/layout.hpp"

namespace amore {

/// Finds the names and units among the lines above `layout.first`, and makes the layout's columns: one for each
/// format or name. Throws InputError, about `name`, if there are names but too few.
void read_header(std::span<const HeadLine> head, const DataSettings& settings, const std::string& name, Layout& layout);

}  // namespace amore
