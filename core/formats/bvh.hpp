#pragma once

#include <optional>
#include <string>

#include "core/io/input.hpp"
#include "core/table/table.hpp"

namespace amore {

/// Reads Biovision motion capture as a column `t` and each joint's place in the room: `<joint>_x`, `_y` and `_z`.
/// With a `frame_rate`, only the middle frame of each such interval is kept.
Table read_bvh(const ByteSource& source, const std::string& name, std::optional<double> frame_rate);

}  // namespace amore
