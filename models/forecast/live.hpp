#pragma once

#include <span>
#include <vector>

#include "models/forecast/filter.hpp"
#include "models/model/model.hpp"

namespace amore {

/// What is known once a row has arrived.
struct Reading {
  int mode = 0;                       ///< The likeliest.
  std::vector<double> probabilities;  ///< [mode]
  /// [measured state]: the next row, if it comes after the same step as this one did and with the same inputs.
  std::vector<double> next;
  double surprise = 0;  ///< As Filter::surprise().
};

/// Filters the rows of one series as they arrive.
class LiveFilter {
 public:
  explicit LiveFilter(const Model& model);

  /// Begins a new series.
  void restart();
  /// Throws InputError if the time is not a number, or falls. The next call overwrites the result.
  const Reading& push(double time, std::span<const double> states, std::span<const double> inputs);

 private:
  const Model& model_;
  Filter filter_;
  double time_ = 0;
  double step_ = 0;
  Reading reading_;
};

}  // namespace amore
