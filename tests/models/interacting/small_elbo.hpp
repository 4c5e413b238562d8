// A tiny AMORE-MIO problem, for the tests that run it on each device.
#pragma once

#include <memory>
#include <vector>

#include "models/interacting/elbo.hpp"
#include "models/systems/systems.hpp"

namespace amore::testing {

/// Two scenes of three and two particles over a few rows, under a model so unsure that every term of the ELBO counts.
struct SmallScenes {
  SmallScenes() {
    const Generated particles = generate({.system = "particles", .series = 2, .rows = 6, .seed = 3});
    std::vector<Series> kept = particles.data.series;
    kept.pop_back();
    kept[1].begin += 1;
    kept[1].length -= 2;
    data = subset(particles.data, kept);
    model = particles.truth;
    model.measurement_variance = {0.5, 0.5};
    model.switching.stay = Matrix(model.modes.size(), 2, 0.7);
  }

  /// With every parameter moved off its start, where the last layers are near zero.
  std::unique_ptr<interacting::Elbo> elbo(autodiff::Device& device) const {
    Random random(1);
    auto made = std::make_unique<interacting::Elbo>(device, model, interacting::cut_scenes(model, data, {}, random),
                                                    interacting::ElboSettings{.steps = 4}, random);
    std::vector<float> values = made->parameters().values().download();
    for (float& value : values) value += static_cast<float>(0.1 * random.normal());
    made->parameters().values().upload(values);
    return made;
  }

  /// The loss at each of a few steps of Adam.
  std::vector<float> losses(autodiff::Device& device, int steps) const {
    const auto trained = elbo(device);
    autodiff::Tape tape(device);
    autodiff::Adam adam(trained->parameters(), {.peak = 0.01F, .end = 0.01F, .steps = steps}, 10);
    std::vector<float> seen;
    for (int step = 0; step < steps; ++step) {
      tape.rewind();
      const autodiff::Var loss = trained->objective().batch_loss(tape);
      seen.push_back(loss.download()[0]);
      adam.minimise(tape, loss);
    }
    return seen;
  }

  Dataset data;
  Model model;
};

}  // namespace amore::testing
