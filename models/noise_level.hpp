// Measurement noise, judged from the rows alone. Series recorded by different instruments differ in it, and a model
// with one level for all would spend its modes on telling the instruments apart.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"

namespace amore {

struct WhiteNoise {
  double deviation = 0;
  bool bound = true;        ///< Whether the signal may hide the noise, which is then smaller than this.
  std::size_t samples = 0;  ///< The differences that it rests on.
};

WhiteNoise white_noise(const Dataset& data, std::span<const Series> runs, std::size_t state);

/// The deviation of a state's noise that a tenth of the series reach.
double noise_of_noisier(const Dataset& data, std::size_t state);

/// The deviation of a state's noise in a typical series of all ranks, or 0 unless the series clearly differ in it.
double uneven_noise(const Dataset& data, std::size_t state);

/// The value of Dataset::noise_gain, given that `typical` deviation [state].
Matrix noise_gains(const Dataset& data, std::span<const double> typical);

}  // namespace amore
