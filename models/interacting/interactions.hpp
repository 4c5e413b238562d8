#pragma once

namespace amore {

/// What AMORE-MIO adds to the shared modes: who makes whom switch.
struct Interactions {};

}  // namespace amore
