// The trained networks at work on one step of a scene. elbo.cpp states the same on the tape, for whole batches.
#pragma once

#include <array>
#include <cmath>
#include <span>

#include "models/forecast/chain.hpp"
#include "models/interacting/scene.hpp"
#include "models/model/interactions.hpp"

namespace amore::interacting {

/// Added to each weight of a transition, to keep its logarithm and that logarithm's slope finite.
inline constexpr float kLeastTransition = 1e-12F;

inline double logistic(double log_odds) { return 1 / (1 + std::exp(-log_odds)); }

/// The objects that take one step together, with the features of each ordered pair of them.
class EdgeNetworks {
 public:
  explicit EdgeNetworks(const Interactions& interactions) : interactions_(interactions) {}

  /// The pasts must last until the next call.
  void meet(std::span<const Past> pasts);

  /// The prior's log-odds of an edge after a step without one, and after a step with one.
  std::array<double, 2> prior(std::size_t sender, std::size_t receiver) const;

  /// [receiver, sender]: the encoder's probability of each edge, given the objects' `steps` [object, feature].
  Matrix posterior(const Matrix& steps) const;

  /// What `edges` [sender] do to the receiver's chain. Edges between 0 and 1 are averaged over.
  void influence(std::size_t receiver, std::span<const double> edges, Influence& out) const;

 private:
  std::span<const double> pair(std::size_t sender, std::size_t receiver) const {
    return pairs_.row(receiver * pasts_.size() + sender);
  }

  const Interactions& interactions_;
  std::span<const Past> pasts_;
  Matrix pairs_;
};

}  // namespace amore::interacting
