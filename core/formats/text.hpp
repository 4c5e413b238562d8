// Text files: the layouts that instruments and programs have of their own, and plain tables.
#pragma once

#include <optional>
#include <string>

#include "core/data_settings.hpp"
#include "core/io/lines.hpp"
#include "core/table/table.hpp"

namespace amore {

/// In whichever layout its first lines show.
Table read_text_table(ByteSource source, const std::string& name, const DataSettings& settings);

// Each of these gives nothing, and takes no line, unless the head of the text has its layout.

/// A LabVIEW measurement file.
std::optional<Table> read_labview(LineReader& lines);
/// An export of Vicon Nexus. `settings.array` names the section, such as "Devices".
std::optional<Table> read_vicon(LineReader& lines, const DataSettings& settings);
/// A serial log of pairs, such as "Thrust: 0.01lbs, RPM: 0".
std::optional<Table> read_pairs(LineReader& lines, const DataSettings& settings);

/// Where a table has a Tektronix oscilloscope's settings beside its samples, names the samples and drops the settings.
void apply_tektronix_settings(Table& table);

}  // namespace amore
