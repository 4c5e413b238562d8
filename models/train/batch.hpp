#pragma once

#include <cstddef>
#include <span>

#include "autodiff/operations.hpp"
#include "models/train/train.hpp"
#include "models/train/units.hpp"
#include "models/train/windows.hpp"

namespace amore {

/// Windows in training's units, padded to one length by steps with a dt of 0.
template <class Array>
struct WindowArrays {
  Array start;     ///< [window, step, column]
  Array end;       ///< [window, step, column]
  Array dt;        ///< [window, step]
  Array previous;  ///< [window, step, variable]: the row before, standardised.
  Array known;     ///< [window, step, mode]: -inf where a settled mode rules this one out. Absent if none is.
  Array first;     ///< [window, state]: the first row, standardised.
  Array opens;     ///< [window]: 1 if that row is its series' first observation, else 0.
};

using Batch = WindowArrays<autodiff::Tensor>;

/// Windows that stay on the device for the whole run.
class DeviceWindows {
 public:
  struct Source {
    const TrainStart& start;
    const Dataset& data;
    const TrainUnits& units;
    std::size_t length;
  };
  DeviceWindows(autodiff::Device& device, const Source& source, std::span<const TrainWindow> windows);

  Batch all() const;
  /// This rank's part of this step's `count` windows, of which there must be so many.
  Batch draw(autodiff::Tape& tape, std::size_t count, std::uint64_t seed, const Communicator& comm) const;
  /// The mean length of a window without its padding.
  double mean_length() const { return mean_length_; }

 private:
  WindowArrays<autodiff::Constant> arrays_;
  double mean_length_;
};

}  // namespace amore
