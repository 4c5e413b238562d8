#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "autodiff/parameters.hpp"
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

}  // namespace amore
