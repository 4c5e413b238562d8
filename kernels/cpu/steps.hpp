#pragma once

#include <cstdint>

#include "kernels/backend.hpp"
#include "kernels/cpu/parallel.hpp"

namespace amore::kernels::cpu {

/// Runs of rows, each one task for a thread. They depend on the count alone, so sums come in a fixed order.
struct Slabs {
  static constexpr std::int64_t kRowsUnit = 1024;
  static constexpr std::int64_t kMost = 64;

  explicit Slabs(std::int64_t all_rows)
      : total(all_rows),
        rows(round_up(divide_up(std::max<std::int64_t>(total, 1), kMost), kRowsUnit)),
        count(divide_up(total, rows)) {}

  std::int64_t begin(std::int64_t slab) const { return slab * rows; }
  std::int64_t end(std::int64_t slab) const { return std::min(total, (slab + 1) * rows); }

  std::int64_t total;
  std::int64_t rows;
  std::int64_t count;
};

/// The backward pass if `grad_points` is set, the forward pass if `features` is, and otherwise only the workspace.
struct FeaturesCall {
  const amore_library& library;
  std::int64_t count;
  const float* points = nullptr;
  float* features = nullptr;
  const float* grad_features = nullptr;
  float* grad_points = nullptr;
};

/// Likewise.
struct StepsCall {
  const amore_steps& steps;
  float* log_likelihood = nullptr;
  const StepGradients* gradients = nullptr;
};

}  // namespace amore::kernels::cpu
