#pragma once

namespace amore {

/// Why the system switches: guards and resets.
struct Automaton {};

}  // namespace amore
