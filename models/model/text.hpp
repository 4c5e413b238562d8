// Equations, guards and resets as text. Numbers are rounded here, for display only.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/library.hpp"
#include "models/model/model.hpp"

namespace amore {

/// A sum of terms rounded for display, as in `11 - 10 l`. With `errors`, each coefficient that has one shows it, as
/// in `(11.02 ± 0.03) - (9.98 ± 0.04) l`.
std::string sum_text(const Library& library, std::span<const double> coefficients, std::span<const double> errors = {});

/// `dv/dt = 11 - 10 l`, or for feedthrough `recorded V = V + 0.05 I`.
std::string equation_text(const Model& model, std::size_t mode, std::size_t equation);

/// A condition the way people write it, with its first weight positive: `l < 1` and not `-l > -1`.
struct Inequality {
  std::vector<double> weights;
  char relation = '>';
  double threshold = 0;
};
Inequality as_read(const Condition& condition);

/// Whether the numbers of guards and resets are shown with their standard errors, as in `l < (1.002 ± 0.003)`.
enum class StandardErrors { hidden, shown };

/// `l < 1`, or `x - u > 25 and v > 0`; empty without a guard.
std::string guard_text(const Model& model, const Transition& transition,
                       StandardErrors errors = StandardErrors::hidden);

/// `v := -0.8 v`; empty without a reset.
std::string reset_text(const Model& model, const Transition& transition,
                       StandardErrors errors = StandardErrors::hidden);

/// ` at a sample` or ` just before a sample`; empty for a guard that is tested at every instant.
std::string_view timing_text(const Transition& transition);

/// `-> mode 1 when l < 1   (score 1.00, seen 312 times)`, with any reset, or the reason that there is no guard.
std::string transition_text(const Model& model, const Transition& transition,
                            StandardErrors errors = StandardErrors::hidden);

}  // namespace amore
