#pragma once

#include <cstddef>
#include <vector>

#include "core/random.hpp"
#include "models/dynamics/stepper.hpp"
#include "models/forecast/chain.hpp"
#include "models/forecast/filter.hpp"
#include "models/model/model.hpp"

namespace amore {

/// One possible present of a series.
struct Path {
  std::vector<double> point;  ///< [variable]
  std::size_t mode = 0;
  std::size_t count = 0;         ///< From 0.
  std::vector<double> residual;  ///< [state]: the process noise of its last step.
};

/// Draws futures from a model, a row at a time. One sampler serves any number of paths, on one thread.
class Sampler {
 public:
  Sampler(const Model& model, Random random);

  /// A path from what the filter knows at its last row.
  Path draw(const Filter& filter);

  /// Takes a path to its next row: tick(), flow(), and then the model's process noise.
  Stop step(Path& path, double dt, const InputPath& inputs, const Influence& influence = {});

  /// One tick of the (mode, count) chain, for the switches that no guard times. Gives the one it took, if that is in
  /// the automaton.
  const Transition* tick(Path& path, const Influence& influence = {});
  /// The automaton's own step, without noise.
  Stop flow(Path& path, double dt, const InputPath& inputs);
  const Stepper& stepper() const { return stepper_; }

  /// What a state's column would hold on the path, without noise.
  double observe(const Path& path, std::size_t state) { return stepper_.flow().observe(path.mode, path.point, state); }
  /// A draw of the noise of that column in the filter's series.
  double noise(std::size_t state, const Filter& filter);

 private:
  const Model& model_;
  Random random_;
  Stepper stepper_;
  Spontaneous spontaneous_;
};

}  // namespace amore
