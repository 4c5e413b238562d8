#pragma once

#include <deque>
#include <span>
#include <vector>

#include "models/model/model.hpp"

namespace amore {

/// The inputs of one series as a model's equations feel them: each after its dead time, and then the time if they
/// use it. Between two rows a delayed input is read off the straight line, which for a held input is its mean over
/// the step. Before the first row it has that row's value.
class DelayLine {
 public:
  explicit DelayLine(const Model& model);

  /// Begins a new series.
  void restart();
  /// Takes in a row's measured inputs. Time must not fall.
  void push(double time, std::span<const double> inputs);
  /// [input] at the last row's time or a later one, if the inputs stay as they are. The next call overwrites it.
  std::span<const double> at(double time);

 private:
  struct Sample {
    double time;
    double value;
  };

  const Model& model_;
  std::vector<std::deque<Sample>> past_;  ///< [measured input], from the last that is at least a dead time old.
  std::vector<double> felt_;
};

}  // namespace amore
