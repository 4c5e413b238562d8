#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace amore {

/// How a run of Adam ended. Whatever the ending, the best parameters seen are the ones kept.
struct TrainOutcome {
  enum class Ending {
    converged,     ///< The likelihood had stopped rising.
    out_of_steps,  ///< It was still rising at the last step.
    diverged,      ///< It fell far, or stopped being a number.
  };
  Ending ending = Ending::converged;
  std::size_t steps = 0;
  double loss = 0;     ///< The lowest check loss, in nats per row.
  std::string device;  ///< `cpu`, or `cuda` and the GPU's name.
};

/// `converged`, `out of steps` or `diverged`.
constexpr std::string_view describe(TrainOutcome::Ending ending) {
  if (ending == TrainOutcome::Ending::converged) return "converged";
  return ending == TrainOutcome::Ending::out_of_steps ? "out of steps" : "diverged";
}

}  // namespace amore
