#pragma once

#include <optional>

#include "core/data_settings.hpp"
#include "core/formats/stored.hpp"
#include "core/table/table.hpp"

namespace amore {

/// A row for each series, object and time, and a column for each state. The columns of a lone matrix are named x1, x2
/// and so on. Other arrays that the settings name become columns too, and repeat along the axes that they lack.
Table array_table(const ArrayFile& file, const DataSettings& settings);

/// The result of a simulation by Dymola or OpenModelica; nothing for another file. Its columns are the variables that
/// the settings name or, if they name no states, those that have a derivative.
std::optional<Table> modelica_table(const ArrayFile& file, const DataSettings& settings);

}  // namespace amore
