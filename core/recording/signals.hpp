// Long tables, which have a row for each signal and time, as historians and time-series databases write them.
#pragma once

#include "core/data_settings.hpp"
#include "core/recording/roles.hpp"
#include "core/table/table.hpp"

namespace amore {

/// Gives a long table a column for each signal, and a row for each series and time. Any other table is returned as
/// it is. `settings.signal` says that it is long; naming its own columns as the states or the series says that it is
/// not.
Table spread_signals(Table table, const DataSettings& settings);

/// Warns where series of one state, which were told apart by their names, could as well be signals.
void warn_of_signals(const Table& table, const Roles& roles, const ValueReader& values, const DataSettings& settings,
                     Notes& notes);

}  // namespace amore
