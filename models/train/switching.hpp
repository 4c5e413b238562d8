// The parts of a switching law on the tape: networks and durations.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "autodiff/parameters.hpp"
#include "core/matrix.hpp"
#include "core/random.hpp"
#include "models/model/switching.hpp"

namespace amore {

/// Untrained layers from widths.front() inputs to widths.back() outputs. The last starts near zero.
std::vector<Network::Layer> random_layers(std::span<const std::size_t> widths, Random& random);

/// A Network's layers, on the tape.
class Perceptron {
 public:
  Perceptron() = default;
  Perceptron(autodiff::Parameters& parameters, std::span<const Network::Layer> start,
             const autodiff::Treatment& treatment);

  /// [..., output] from [..., input], which has been through standardise().
  autodiff::Var operator()(autodiff::Tape& tape, autodiff::Var x) const;

  /// As trained so far.
  std::vector<Network::Layer> layers() const;

 private:
  struct Layer {
    autodiff::Parameter weight;
    autodiff::Parameter bias;
  };
  std::vector<Layer> layers_;
};

/// Each mode's distribution of durations, on the tape. It is held as the log-odds of the hazard, 1 - mu_k(c): these
/// describe the same distributions as the paper's rho_k, need no normalising, and never make a duration impossible.
/// What is trained is the change from the start: a shift for each mode, and a smaller one for each count.
class Durations {
 public:
  /// `start` is Switching::stay. Counts below `shortest` are left out of training, with a hazard of next to nothing.
  Durations(autodiff::Parameters& parameters, const Matrix& start, const autodiff::Treatment& treatment,
            std::size_t shortest = 1);

  /// [mode, count]: the probability that the count goes on.
  autodiff::Var stay(autodiff::Tape& tape) const;
  /// The same as trained so far, on the host.
  Matrix stay() const;

 private:
  autodiff::Constant start_;
  autodiff::Constant learned_;  ///< [count]: 1, or 0 below the shortest duration.
  autodiff::Parameter by_mode_;
  autodiff::Parameter by_count_;
};

}  // namespace amore
