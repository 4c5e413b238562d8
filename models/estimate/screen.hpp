#pragma once

#include <cstddef>
#include <vector>

#include "models/estimate/estimator.hpp"

namespace amore {

/// The coefficients of a mode that are worth the filter's time, in order. A large library is screened by subset
/// selection on the weak form of `sample`. That regression also replaces an equation that is dense or fits badly,
/// unless the equation comes from a better likelihood than the weak form can stand for.
std::vector<Summand> screen(Model& model, std::size_t mode, const ModeData& given, const Dataset& sample);

}  // namespace amore
