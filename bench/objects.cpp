// How a training step of AMORE-MIO grows with the objects in a scene.
#include <benchmark/benchmark.h>

#include "models/interacting/elbo.hpp"
#include "models/systems/systems.hpp"

namespace amore::bench {
namespace {

/// The batch is one scene of 32 frames at every size, so that only the objects differ.
void interacting_step(benchmark::State& state) {
  constexpr std::size_t kFrames = 32;
  const auto objects = static_cast<std::size_t>(state.range(0));
  Generated particles = generate({.system = "particles", .series = 2, .rows = kFrames, .objects = objects});
  particles.truth.switching.stay = Matrix(particles.truth.modes.size(), 50, 0.95);
  const auto device = ops::open_device(AMORE_BACKEND_CPU, 1);
  Random random(0);
  interacting::Elbo elbo(*device, particles.truth,
                         interacting::cut_scenes(particles.truth, particles.data, {.frames = kFrames}, random),
                         {.steps = 1000, .batch = 1}, random);
  const Objective objective = elbo.objective();
  autodiff::Tape tape(*device);
  autodiff::Adam adam(elbo.parameters(), {.peak = 1e-4F, .end = 1e-4F, .steps = 1000}, 10);
  const auto step = [&] {
    tape.rewind();
    adam.minimise(tape, objective.batch_loss(tape));
  };
  step();  // grows the arenas
  while (state.KeepRunning()) step();
  state.counters["per_N^2"] = {static_cast<double>(objects * objects),
                               benchmark::Counter::kIsIterationInvariantRate | benchmark::Counter::kInvert};
}

BENCHMARK(interacting_step)->Name("objects/step")->Arg(3)->Arg(6)->Arg(12)->Arg(30)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace amore::bench
