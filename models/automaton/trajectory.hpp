#pragma once

#include <cstddef>
#include <vector>

#include "core/dataset.hpp"
#include "models/dynamics/flow.hpp"
#include "models/model/model.hpp"

namespace amore {

/// A difference of so many standard deviations is not noise.
inline constexpr double kBeyondNoise = 6;
/// Events are located to about this share of a step.
inline constexpr double kResolved = 1e-3;

/// A point [variable] at a position in a series. Positions count rows of the data set, with fractions between them,
/// which stays exact for times since an epoch and tells repeated times apart.
struct TimedPoint {
  Series series;
  double position = 0;
  std::vector<double> point;
};

/// Carries points along a recording by one mode's flow, forwards or backwards, through the recorded inputs.
class Trajectory {
 public:
  Trajectory(const Model& model, const Dataset& data);

  const Model& model() const { return model_; }
  const Dataset& data() const { return data_; }

  /// Whether a row is complete, and is not a spike that stands far off both its neighbours.
  bool usable(const Series& series, std::size_t row) const;
  /// A complete row as it was recorded.
  TimedPoint at_row(const Series& series, std::size_t row) const;
  /// The same point at another position, which is kept within its series.
  TimedPoint carry(TimedPoint timed, std::size_t mode, double position);
  /// The point at row `last` as the rows from `first` tell it, in either direction. Averaging them along the flow
  /// takes out measurement noise, and unlike smoothing reads nothing from the far side of a switch.
  TimedPoint settle(const Series& series, std::size_t mode, std::size_t first, std::size_t last);

  /// The position that is `time` after a row, or before it if negative.
  double position_after(const Series& series, std::size_t row, double time) const;

  std::vector<double> rate(std::size_t mode, const TimedPoint& timed);
  /// The standard deviation of a state's error over a step of `dt`.
  double deviation(std::size_t mode, std::size_t state, double dt) const;

 private:
  const Model& model_;
  const Dataset& data_;
  Flow flow_;
};

/// [term]
std::vector<double> features_at(const Library& library, const TimedPoint& timed);

/// The upper median; NaN counts as the largest.
double median_of(std::vector<double> values);

}  // namespace amore
