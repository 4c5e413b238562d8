#pragma once

#include <string>

#include "core/data_settings.hpp"
#include "core/io/zip.hpp"
#include "core/table/table.hpp"

namespace amore {

bool is_workbook(const Archive& archive);

/// Reads a sheet of an .xlsx file as the same table would be read from text, with each row as the line of that number.
/// `settings.array` names the sheet.
Table read_workbook(const Archive& archive, const std::string& name, const DataSettings& settings);

}  // namespace amore
