// Comes before any Highway header. The kernels keep vectors in structs and arrays, which rules out the instruction
// sets without a fixed width; those processors run NEON or the portable target. SSSE3 is not worth its compile time,
// and nor are the extensions of AVX-512 and NEON, which add nothing that the kernels use. A better target has a lower
// bit, so each difference below is a run of targets: all those above AVX3, and all those above NEON.
#pragma once

#ifndef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS ((HWY_AVX3 - 1) | (HWY_NEON - HWY_SVE2_128) | HWY_RVV | HWY_SSSE3)
#endif
