// Guesses at the roles that a job leaves open, from the columns that have none yet.
#pragma once

#include "core/recording/roles.hpp"

namespace amore {

void infer_time(Table& table, const ValueReader& values, const DataSettings& settings, Roles& roles);
/// Pairs a time column that has only the clock with a column of dates.
void infer_date(Table& table, const ValueReader& values, Roles& roles);
void infer_series_and_object(Table& table, const ValueReader& values, const DataSettings& settings, Roles& roles);
void infer_states(Table& table, const ValueReader& values, const DataSettings& settings, Roles& roles);

}  // namespace amore
