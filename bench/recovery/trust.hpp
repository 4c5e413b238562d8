// How far the verdict can be relied on: for systems in the default library, and for some that lie outside it.
#pragma once

#include <span>
#include <string>

#include "core/random.hpp"
#include "models/fit.hpp"

namespace amore::bench {

/// The fits by what they are, and how many of each kind were trusted.
struct TrustRates {
  struct Kind {
    int fits = 0;
    int trusted = 0;
  };
  /// `labels` [row] are the true modes of the fitted `data`.
  void add(const Model& truth, const Fit& found, const Dataset& data, std::span<const int> labels);
  /// The two rates, as sentences.
  std::string text() const;

  Kind right;  ///< With exactly the true modes and terms.
  /// With too many or too few modes, or without a term that matters: one whose root mean square is 5% of its
  /// equation's.
  Kind wrong;
  Kind other;  ///< With a spurious term, or without one that does not matter.
};

/// Adds to one equation a term that no library of the search holds, such as `y*tanh(3*x)`. Half of the systems are
/// left with that mode alone, under all their labels.
Model with_foreign_term(const Model& truth, Random& random);

}  // namespace amore::bench
