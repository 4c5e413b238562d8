#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace amore {

/// Hears from a running fit, always on the thread that started it. To stop the fit, throw from progress().
class Monitor {
 public:
  virtual ~Monitor() = default;

  /// `stage` is `search`, `train`, `refine` or `explain`; `done` runs from 0 to 1 within it.
  virtual void progress(std::string_view /*stage*/, double /*done*/) {}
  /// The loss per row at a training step, and that of the held-out series, or NaN where it was not measured.
  virtual void loss(std::size_t /*step*/, double /*training*/, double /*held_out*/) {}
  /// Something that the user should know about the data or the result.
  virtual void note(const std::string& /*text*/) {}
};

}  // namespace amore
