#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "amore/kernels.h"
#include "models/model/model.hpp"

namespace amore {

/// The place of one of a mode's coefficients.
struct Summand {
  std::size_t equation = 0;
  std::size_t term = 0;

  auto operator<=>(const Summand&) const = default;
};

/// A model as the arrays that the innovations kernel takes, with its terms compiled to a straight-line program.
struct KernelSystem {
  /// Of all modes, or of `only` one. The summands are the `free` ones, and then all others that are not zero.
  explicit KernelSystem(const Model& model, std::optional<std::size_t> only = {}, std::span<const Summand> free = {});

  amore_system view() const;

  std::vector<amore_node> nodes;
  std::vector<amore_summand> summands;
  std::vector<std::int32_t> substeps, between;
  std::uint32_t implicit_modes = 0;
  std::vector<double> coefficients, process_variance, measurement_variance, start_variance, leaving;
  /// [state]: the variance of a step's residual, over the modes. It scales the tail in which outliers are scored.
  std::vector<double> outlier_variance;
};

}  // namespace amore
