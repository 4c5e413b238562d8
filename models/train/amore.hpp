#pragma once

#include <cstdint>
#include <optional>

#include "autodiff/parameters.hpp"
#include "models/train/batch.hpp"
#include "models/train/durations.hpp"
#include "models/train/emissions.hpp"
#include "models/train/loop.hpp"
#include "models/train/perceptron.hpp"
#include "models/train/starting_law.hpp"

namespace amore {

/// The paper's model on the tape, with its data on the device.
class Amore {
 public:
  /// The data must have a step, and outlive this. The start's modes are empty for a random start.
  Amore(autodiff::Device& device, const TrainStart& start, const Dataset& data, const TrainPlan& plan,
        std::uint64_t seed);

  autodiff::Parameters& parameters() { return parameters_; }
  /// Every rank of the communicator must hold the same data. They share out each batch, if it is large enough.
  Objective objective(const Communicator& comm = alone()) const;
  LoopSettings loop_settings() const;
  /// As trained so far, in the data's units.
  Model model() const;

 private:
  /// -log p(batch) / rows
  autodiff::Var loss(autodiff::Tape& tape, const Batch& batch, double rows, const autodiff::Tensor& temperature) const;
  /// A prior of that standard deviation, unless the plan has a weight decay of its own.
  autodiff::Treatment with_prior(double deviation) const;
  void add_switching();

  TrainPlan plan_;
  Model start_;
  Random random_;
  std::uint64_t batch_seed_;
  StartingLaw law_;
  TrainWindows windows_;
  std::vector<std::size_t> sample_;
  TrainUnits units_;
  TrainWindows staggered_;  ///< What the device holds. The sample and the units come from the even cuts.
  DeviceWindows training_;
  DeviceWindows check_;

  autodiff::Parameters parameters_;
  ModeEquations equations_;
  FirstObservation first_observation_;
  Perceptron network_;                  ///< Its last bias holds the logits of the next mode,
  autodiff::Parameter logits_;          ///< or this does if there is no network.
  std::optional<Durations> durations_;  ///< None in the ablation without counts,
  autodiff::Constant never_stay_;       ///< which has this.
  autodiff::Constant initial_;
};

}  // namespace amore
