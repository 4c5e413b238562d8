// One whole step of the paper's recipe: draw a batch, compute the loss and its gradient, and update.
#include <benchmark/benchmark.h>

#include <memory>
#include <stdexcept>

#include "bench/measure.hpp"
#include "models/systems/systems.hpp"
#include "models/train/amore.hpp"

namespace amore::bench {
namespace {

/// At B = 40, K = 3 and D = 50, from the system's true equations with the first of them given twice.
class PaperStep {
 public:
  PaperStep(const GenerateSettings& system, amore_backend backend, int threads)
      : made_(with_three_modes(generate(system))),
        device_(ops::open_device(backend, threads)),
        model_(*device_, {made_.truth, made_.labels}, made_.data, plan_, 0),
        tape_(*device_),
        adam_(model_.parameters(), model_.loop_settings().rate, model_.loop_settings().clip) {
    const auto work = [this, loss = model_.objective().batch_loss] {
      tape_.rewind();
      adam_.minimise(tape_, loss(tape_));
    };
    work();
    step_ = device_->record(work);
  }

  /// Takes so many steps, and waits for them.
  void take(int steps) {
    for (int taken = 0; taken < steps; ++taken) step_();
    if (tape_.clock().download()[0].skipped > 0) throw std::runtime_error("a training step's loss was not finite");
  }

  double states() const {
    return static_cast<double>(plan_.batch * made_.data.series[0].length * kModes * plan_.max_duration.value_or(1));
  }

 private:
  static constexpr std::size_t kModes = 3;
  static Generated with_three_modes(Generated made) {
    made.truth.modes.resize(kModes, Mode(made.truth.modes.front()));
    return made;
  }

  TrainPlan plan_ = make_plan({.recipe = Recipe::paper});
  Generated made_;
  std::unique_ptr<autodiff::Device> device_;
  Amore model_;
  autodiff::Tape tape_;
  autodiff::Adam adam_;
  std::function<void()> step_;
};

/// As in a real run, the GPU is waited for only now and then.
void time_replays(benchmark::State& state, const GenerateSettings& system) {
  constexpr int kStretch = 200;
  PaperStep step(system, AMORE_BACKEND_CUDA, 0);
  while (state.KeepRunningBatch(kStretch)) step.take(kStretch);
  state.counters["states/s"] = benchmark::Counter(step.states(), benchmark::Counter::kIsIterationInvariantRate);
}

void add_training_step(const GenerateSettings& system, bool with_reference) {
  const std::string name = "training_step/" + system.system;
  add_benchmarks(name, with_reference, [system](amore_backend backend, int threads) {
    const auto step = std::make_shared<PaperStep>(system, backend, threads);
    return Timed{.call = [step] { step->take(1); }, .states = step->states()};
  });
  if (amore_backend_status(AMORE_BACKEND_CUDA) != AMORE_OK) return;
  benchmark::RegisterBenchmark((name + "/cuda").c_str(), time_replays, system)
      ->UseRealTime()
      ->Unit(benchmark::kMicrosecond);
}

[[maybe_unused]] const bool kTrainingStepsAdded = [] {
  add_training_step({.system = "hopper", .series = 60, .rows = 150}, true);
  add_training_step({.system = "sir", .series = 60, .rows = 730}, false);
  return true;
}();

}  // namespace
}  // namespace amore::bench
