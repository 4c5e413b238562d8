#pragma once

#include <cstddef>
#include <functional>
#include <string>

#include "autodiff/parameters.hpp"
#include "models/model/monitor.hpp"
#include "models/model/settings.hpp"
#include "models/train/checkpoint.hpp"
#include "models/train/train.hpp"

namespace amore {

/// What Adam minimises: two losses, in nats per row.
struct Objective {
  /// Of this step's batch. It is recorded once and replayed, so it must do nothing but run operations on the tape,
  /// the same ones each time: what changes from step to step comes from choose(), scheduled() and gumbel().
  std::function<autodiff::Var(autodiff::Tape&)> batch_loss;
  /// Of the same rows at every call, with no annealing and no random numbers. With the L1 penalty added,
  /// it picks the parameters to keep.
  std::function<autodiff::Var(autodiff::Tape&)> check_loss;
  /// Whether those rows are kept out of the batches.
  bool held_out = false;
  /// The ranks whose batch losses add up to the whole. Their gradients meet on the host, so nothing is replayed then.
  const Communicator* comm = &alone();
};

struct LoopSettings {
  autodiff::Schedule rate;  ///< Its `steps` is the length of the run.
  float clip = 10;
  std::size_t check_every = 25;  ///< Steps between two looks at the check loss: the only times the host waits.
  double tolerance = 1e-3;       ///< The run has converged when the check loss has gained less than this
  std::size_t patience = 3;      ///< over so many checks.
  bool stop_early = true;        ///< Whether to stop then, rather than take every step.
  double checkpoint_seconds = 10;
  std::size_t steps_before = 0;  ///< Of the runs before and after this one, with which it is reported as one.
  std::size_t steps_after = 0;
  std::string name = "train";  ///< Keeps this run's arrays apart from another's in the checkpoint.
};

/// Runs Adam, from the checkpoint if that has this run, and leaves the best parameters that a check has seen.
TrainOutcome optimise(autodiff::Parameters& parameters, const Objective& objective, const LoopSettings& settings,
                      Checkpoint& checkpoint, Monitor& monitor);

}  // namespace amore
