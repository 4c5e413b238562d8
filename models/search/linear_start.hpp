#pragma once

#include "models/search/hypothesis.hpp"

namespace amore {

struct LinearFit {
  Model model;
  double cost = 0;  ///< Minus twice the log-likelihood of a sample, with the penalty of the terms.
  Model guess;      ///< What it set out from.
};

/// The best linear model of one mode, over the chains of latent states that `blank` has. It starts from the method of
/// modulating functions, which needs neither the states nor a derivative. With `modes` [row] it is
/// fitted to the rows of one of them.
LinearFit fit_linear(const Model& blank, const Problem& problem, std::span<const int> modes = {}, int mode = 0);

}  // namespace amore
