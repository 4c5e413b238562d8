#pragma once

#include <filesystem>

#include "core/table/table.hpp"

namespace amore {

/// The time in seconds, and a column for each channel. Whole-number samples are scaled to ±1.
Table read_wav(const std::filesystem::path& path);

}  // namespace amore
