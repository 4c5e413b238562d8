#pragma once

#include "core/communicator.hpp"
#include "core/data_settings.hpp"
#include "core/table/table.hpp"

namespace amore {

/// Reads each of `settings.paths` in the format that its first bytes show. Several files are joined by their columns'
/// names, with one more column that tells them apart. Each rank of a communicator reads its own run of the files, and
/// needs one.
Table read_tables(const DataSettings& settings, const Communicator& comm = alone());

}  // namespace amore
