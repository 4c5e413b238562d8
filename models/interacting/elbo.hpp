#pragma once

#include <cstddef>
#include <cstdint>

#include "autodiff/operations.hpp"
#include "autodiff/parameters.hpp"
#include "models/interacting/scene_windows.hpp"
#include "models/train/loop.hpp"
#include "models/train/switching.hpp"

namespace amore::interacting {

struct ElboSettings {
  std::size_t steps = 0;
  std::size_t batch = 0;  ///< Windows in a step; 0 to suit the number of objects.
  float decay = 0;
  bool counts = true;
  std::size_t min_duration = 1;
};

/// AMORE-MIO on the tape, with its data on the device. The modes' equations are settled, and enter as emissions.
class Elbo {
 public:
  Elbo(autodiff::Device& device, const Model& model, SceneWindows windows, const ElboSettings& settings,
       Random& random);

  autodiff::Parameters& parameters() { return parameters_; }
  Objective objective() const { return objective_with(Edges::encoded); }
  /// The same with guessed edges, which the encoder learns to imitate. From untrained networks an edge explains
  /// nothing, and the ELBO would switch all edges off for good before the handover had learned to use them.
  Objective priming_objective() const { return objective_with(Edges::guessed); }
  /// As trained so far.
  Interactions interactions() const;

 private:
  using Batch = SceneArrays<autodiff::Tensor>;
  enum class Edges { encoded, guessed };

  /// Who is joined to whom in a batch of some size. Pairs and objects are counted with their frames.
  struct Wiring {
    Wiring(autodiff::Device& device, std::int64_t windows, const autodiff::Shape& pairs);

    autodiff::RowIndex ends;          ///< Each pair's sender and receiver.
    autodiff::RowIndex receiver;      ///< Each pair's receiver.
    autodiff::RowIndex frame_before;  ///< The same pair a frame earlier.
  };

  /// How edges are drawn.
  struct Draw {
    Edges edges;
    autodiff::Var noise;  ///< For each pair, the difference of two Gumbel draws.
    autodiff::Var inverse_temperature;
  };

  Objective objective_with(Edges edges) const;
  autodiff::Var loss(autodiff::Tape& tape, const Batch& batch, const Wiring& wiring, const Draw& draw) const;
  autodiff::Var forecast_loss(autodiff::Tape& tape, const Batch& batch, const Wiring& wiring) const;
  autodiff::Var evidence(autodiff::Tape& tape, const Batch& batch, const Wiring& wiring) const;
  autodiff::Var log_likelihood(autodiff::Tape& tape, const Batch& batch, const Wiring& wiring,
                               const autodiff::Var& edge_log_odds) const;

  ElboSettings settings_;
  Interactions start_;
  bool held_out_;
  std::uint64_t seed_;
  std::int64_t batch_;
  SceneArrays<autodiff::Constant> training_;
  SceneArrays<autodiff::Constant> check_;
  Wiring batch_wiring_;
  Wiring check_wiring_;

  autodiff::Parameters parameters_;
  Perceptron embed_;
  Perceptron message_;
  Perceptron update_;
  Perceptron evidence_;
  Perceptron prior_;
  Perceptron handover_;
  Perceptron left_alone_;
  Durations durations_;
  autodiff::Constant initial_;
  autodiff::Constant mean_of_counts_;  ///< [count, mode]: a product with it gives each row's mean, once for each mode.
  autodiff::Constant after_none_;      ///< [2, 1]: a product with it picks that column of the prior.
  autodiff::Constant after_edge_;
};

}  // namespace amore::interacting
