// Time stamps that are coarser than the sampling: 10.1, 10.1, 10.1, 10.2, or whole seconds from a logger at 10 Hz.
#pragma once

#include "core/dataset.hpp"

namespace amore {

/// Whether the states move across repeated stamps as they do across any step. At a real event some stay and some jump.
bool stamps_look_rounded(const Dataset& data);

/// Replaces the times by the evenest ones that round to the same stamps.
void spread_rounded_stamps(Dataset& data);

}  // namespace amore
