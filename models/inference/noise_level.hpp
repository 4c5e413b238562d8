// Measurement noise, judged from the rows alone. Series recorded by different instruments differ in it, and a model
// with one level for all would spend its modes on telling the instruments apart.
#pragma once

#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "core/dataset.hpp"

namespace amore {

/// The step of the sensor that recorded a state, or 0 if none shows.
double resolution(const Dataset& data, std::span<const Series> runs, std::size_t state);

/// The deviation of a state's white noise; too high where the signal is rough.
double white_noise(const Dataset& data, std::span<const Series> runs, std::size_t state);

/// The deviation of a state's noise that a tenth of the series reach.
double noise_of_noisier(const Dataset& data, std::size_t state);

/// The deviation of a state's noise in a typical series of all ranks, or 0 unless the series clearly differ in it.
double uneven_noise(const Dataset& data, std::size_t state);

/// Noise that grows with the reading, as where an instrument's accuracy is a percentage.
struct ProportionalNoise {
  double reading = 0;    ///< The magnitude that is to have a gain of 1; or 0 if the noise does not grow so.
  double deviation = 0;  ///< At the larger readings.
};
ProportionalNoise proportional_noise(const Dataset& data, std::span<const Series> runs, std::size_t state);

/// The value of Dataset::noise_gain, given that `typical` deviation and those `readings`. Each is [state], or empty.
Matrix noise_gains(const Dataset& data, std::span<const double> typical, std::span<const double> readings);

/// The same gain from the latest rows of a series alone, for whatever may not look ahead.
class RecentNoise {
 public:
  RecentNoise(std::vector<double> typical, std::vector<double> readings)
      : typical_(std::move(typical)), readings_(std::move(readings)) {
    restart();
  }

  void restart();
  /// NaN is a state that was not measured.
  void add(double time, std::span<const double> states);
  /// [state], or empty if the noise is even.
  std::span<const double> gain() const { return gain_; }

 private:
  std::vector<double> typical_, readings_;
  std::vector<double> gain_;
  Dataset recent_;
};

}  // namespace amore
