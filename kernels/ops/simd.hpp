// The operations that are worth vectorising, on one thread and the best instruction set of this processor.
#pragma once

#include "kernels/ops/operations.hpp"

namespace amore::ops::simd {

/// `b` must not be transposed.
void run(const Matmul& op);
void run(const Map& op);
void run(const Sum& op);
void run(const LogSoftmax& op);
void run(const LogSoftmaxBackward& op);
void run(const Gather& op);

}  // namespace amore::ops::simd
