#pragma once

#include <cstddef>
#include <span>
#include <string>

#include "core/library.hpp"
#include "models/model/model.hpp"

namespace amore {

/// A sum of terms rounded for display, as in `11 - 10 l`. With `errors`, each coefficient that has one shows it, as
/// in `(11.02 ± 0.03) - (9.98 ± 0.04) l`.
std::string sum_text(const Library& library, std::span<const double> coefficients, std::span<const double> errors = {});

/// `dv/dt = 11 - 10 l`, or for feedthrough `recorded V = V + 0.05 I`.
std::string equation_text(const Model& model, std::size_t mode, std::size_t equation);

}  // namespace amore
