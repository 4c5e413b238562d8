#pragma once

#include "core/recording/recording.hpp"

namespace amore {

/// This rank's share of what read_recording() would give: whole scenes, and one run of the input's rows, so that the
/// ranks' results follow one another. It may be empty, except for the leader's.
Recording read_share(const DataSettings& settings, const Communicator& comm);

}  // namespace amore
