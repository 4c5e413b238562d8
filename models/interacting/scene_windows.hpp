#pragma once

#include <cstddef>
#include <vector>

#include "autodiff/operations.hpp"
#include "core/dataset.hpp"
#include "core/random.hpp"
#include "core/statistics.hpp"
#include "models/model/model.hpp"

namespace amore::interacting {

/// Runs of frames cut from scenes, and padded to one number of objects and frames. A receiver's pairs are listed by
/// sender, leaving itself out. A pair is real where both objects move, except in a window's first frame.
template <class Array>
struct SceneArrays {
  Array emission;  ///< [window, object, frame, mode], in logs, with the best of each row at 0
  Array point;     ///< [window, object, frame, variable], at the start of the step
  Array step;      ///< [window, object, frame, feature]
  Array pair;      ///< [window, receiver, sender, frame, feature]
  Array real;      ///< [window, receiver, sender, frame, 1]: 1, or 0 for padding
  Array guess;     ///< The same shape: log-odds that share each switch of the receiver evenly among its senders

  /// The arrays that `change` makes of these.
  template <class Change>
  auto transformed(Change change) const {
    return SceneArrays<decltype(change(emission))>{change(emission), change(point), change(step),
                                                   change(pair),     change(real),  change(guess)};
  }
};

/// An array on the host, whose features are in the data's units, and NaN in the padding.
struct HostArray {
  autodiff::Shape shape;
  Array2<float> rows;  ///< [all leading axes, the last]
};

struct SceneWindowSettings {
  std::size_t frames = 0;  ///< The most in a window, after its first; 0 to suit the number of objects.
  bool hold_out = false;
};

struct SceneWindows {
  SceneArrays<HostArray> training;
  SceneArrays<HostArray> check;
  bool held_out = false;
  std::vector<double> spread;  ///< As in Interactions.
};

/// Of more windows than training could get through, a random sample is taken, which bounds the memory.
SceneWindows cut_scenes(const Model& model, const Dataset& data, const SceneWindowSettings& settings, Random& random);

}  // namespace amore::interacting
