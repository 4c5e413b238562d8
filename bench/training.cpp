// One whole step of the paper's recipe: draw a batch, compute the loss and its gradient, and update.
#include <algorithm>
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
      : made_(as_in_paper(generate(system))),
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

  void take() { step_(); }
  void* stream() const { return device_->context().stream; }

  void check() {
    if (tape_.clock().download()[0].skipped > 0) throw std::runtime_error("a training step's loss was not finite");
  }

  double states() const {
    return static_cast<double>(plan_.batch * made_.data.series[0].length * kModes * plan_.max_duration.value_or(1));
  }

 private:
  static constexpr std::size_t kModes = 3;
  static Generated as_in_paper(Generated made) {
    made.truth.modes.resize(kModes, Mode(made.truth.modes.front()));
    made.truth.integrator.scheme = Integrator::Scheme::euler;
    made.truth.degrees_of_freedom = 0;
    for (Mode& mode : made.truth.modes) std::ranges::fill(mode.process_variance, 1.0);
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

void add_training_step(const GenerateSettings& system, bool with_reference) {
  const std::string name = "training_step/" + system.system;
  add_benchmarks(name, with_reference, [system](amore_backend backend, int threads) {
    const auto step = std::make_shared<PaperStep>(system, backend, threads);
    return Timed{.call = [step] { step->take(); },
                 .check = [step] { step->check(); },
                 .stream = step->stream(),
                 .states = step->states()};
  });
}

[[maybe_unused]] const bool kTrainingStepsAdded = [] {
  const GenerateSettings hopper{.system = "hopper", .series = 60, .rows = 150};
  add_training_step(hopper, true);
  add_count("graph_nodes/hopper", {.least = 1, .most = 20}, [hopper](const ptx::Counts& counts) {
    PaperStep(hopper, AMORE_BACKEND_CUDA, 0).check();
    return static_cast<double>(counts.recorded_nodes);
  });
  add_training_step({.system = "sir", .series = 60, .rows = 730}, false);
  return true;
}();

}  // namespace
}  // namespace amore::bench
