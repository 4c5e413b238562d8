#pragma once

#include <cstdint>
#include <optional>

#include "models/train/equations.hpp"
#include "models/train/starting_law.hpp"
#include "models/train/switching.hpp"

namespace amore {

/// The paper's model on the tape, with its data on the device.
class Amore {
 public:
  /// The data must have a step, and no series without one row after its first.
  Amore(autodiff::Device& device, const TrainStart& start, const Dataset& data, const TrainPlan& plan,
        std::uint64_t seed);

  autodiff::Parameters& parameters() { return parameters_; }
  /// Every rank of the communicator must hold the same data. They share out each batch, if it is large enough.
  Objective objective(const Communicator& comm = alone()) const;
  LoopSettings loop_settings() const;
  /// As trained so far, in the data's units.
  Model model() const;

 private:
  /// -log p(batch) / steps
  autodiff::Var loss(autodiff::Tape& tape, const autodiff::Choice& batch, double steps,
                     const autodiff::Tensor& temperature) const;
  void add_emissions(const TrainStart& start, const Dataset& data, std::uint64_t seed);
  void add_switching(const Dataset& data);

  TrainPlan plan_;
  Model start_;
  Random random_;
  std::uint64_t batch_seed_;
  TrainUnits units_;
  StartingLaw law_;
  TrainWindows windows_;
  autodiff::Buffer<std::int32_t> checked_;  ///< The numbers of the check windows.

  autodiff::Parameters parameters_;
  std::optional<TrainedEquations> equations_;  ///< None if the plan holds them.
  Emissions trained_;
  autodiff::Constant held_;             ///< [window, row, mode]: the emissions of held equations, and known modes.
  autodiff::Constant previous_;         ///< [window, row, variable]: the row before, standardised.
  Perceptron network_;                  ///< Its last bias holds the logits of the next mode,
  autodiff::Parameter logits_;          ///< or this does if there is no network.
  std::optional<Durations> durations_;  ///< None in the ablation without counts,
  autodiff::Constant never_stay_;       ///< which has this.
  autodiff::Constant initial_;
};

}  // namespace amore
