// Comes before any Highway header. The kernels keep vectors in structs and arrays, which rules out the instruction
// sets without a fixed width; those processors run NEON or the portable target. SSSE3 is not worth its compile time.
#pragma once

#ifndef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV | HWY_SSSE3)
#endif
