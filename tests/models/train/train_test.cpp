#include "models/train/train.hpp"

#include <amore/kernels.hpp>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <functional>
#include <numbers>
#include <numeric>
#include <set>

#include "core/error.hpp"
#include "models/inference/segment.hpp"
#include "models/model/model_file.hpp"
#include "models/systems/systems.hpp"
#include "models/train/amore.hpp"
#include "tests/autodiff/gradient_check.hpp"
#include "tests/models/train/listener.hpp"

namespace {
std::atomic<std::size_t> allocations = 0;
}

void* operator new(std::size_t bytes) {
  ++allocations;
  return std::malloc(bytes);
}
void* operator new(std::size_t bytes, const std::nothrow_t&) noexcept { return operator new(bytes); }
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

namespace amore {
namespace {

/// Training from a system's true equations and modes, which stand in for the search's.
struct Lesson {
  explicit Lesson(const GenerateSettings& system) : Lesson(generate(system)) {}
  explicit Lesson(Generated made) : data(std::move(made.data)), modes(std::move(made.labels)), start(made.truth) {
    start.degrees_of_freedom = 4;
    settings.train.device = DeviceChoice::cpu;
  }

  Trained run() {
    Checkpoint checkpoint(data, settings, listener);
    return train({start, modes, frozen}, data, settings, checkpoint, listener);
  }
  Amore on(autodiff::Device& device) { return {device, {start, modes, frozen}, data, make_plan(settings.train), 0}; }

  Dataset data;
  std::vector<int> modes;
  Model start;
  std::vector<Array2<std::uint8_t>> frozen;
  FitSettings settings;
  testing::Listener listener;
};

/// x rises for 12 rows and falls for 30, from a random level, with noise on each step: only a clock tells when.
Generated sawtooth(std::size_t series, std::size_t rows, LibrarySettings library = {.degree = 1}) {
  Generated made{.data = {.states = {"x"}, .values = Matrix(series * rows, 1)},
                 .truth = blank_model(Library({"x"}, std::move(library)), 1, 2)};
  made.truth.modes[0].coefficients(0, 0) = 2.5;
  made.truth.modes[1].coefficients(0, 0) = -1;
  made.truth.measurement_variance = {1e-3};
  for (Mode& mode : made.truth.modes) mode.process_variance = {0.016};
  Random random(5);
  for (std::size_t s = 0; s < series; ++s) {
    made.data.series.push_back({s * rows, rows, s});
    const std::size_t phase = random.below(42);
    double x = random.uniform(-50, 50);
    for (std::size_t t = 0; t < rows; ++t) {
      const int mode = (t + phase) % 42 < 12 ? 0 : 1;
      x += 0.5 * made.truth.modes[mode].coefficients(0, 0) + 0.1 * random.normal();
      made.data.values(s * rows + t, 0) = x;
      made.data.time.push_back(0.5 * static_cast<double>(t));
      made.labels.push_back(mode);
    }
  }
  return made;
}

/// The log-likelihood of emissions [row, mode] under a switching law, by the reference kernel.
double chain_likelihood(const Switching& law, const Dataset& data, const Array2<float>& emission) {
  const std::vector<float> stay(law.stay.flat().begin(), law.stay.flat().end());
  std::vector<float> initial;
  for (const double share : law.initial) initial.push_back(static_cast<float>(std::log(share)));
  Array2<float> transition(data.rows() + 1, law.logits.flat().size());
  log_transitions(law, data.values.flat(), transition.flat().subspan(transition.cols()));
  double total = 0;
  for (const Series& series : data.series) {
    double likelihood = 0;
    kernels::Host(AMORE_BACKEND_REFERENCE)
        .forward_backward({.batch = 1,
                           .steps = static_cast<std::int64_t>(series.length),
                           .modes = static_cast<int>(law.stay.rows()),
                           .counts = static_cast<int>(law.stay.cols()),
                           .transition_per_step = 1,
                           .start_at_any_count = 1,
                           .log_emission = &emission(series.begin, 0),
                           .log_transition = &transition(series.begin, 0),
                           .stay = stay.data(),
                           .log_initial = initial.data()},
                          {.log_likelihood = &likelihood});
    total += likelihood;
  }
  return total;
}

/// How surprised a law is by true modes, in nats for each switch. A memoryless law scores 1 + log(mean duration).
double surprise(const Switching& law, const Generated& truth) {
  Array2<float> only_the_label(truth.data.rows(), law.initial.size(), -INFINITY);
  double switches = 0;
  for (const Series& series : truth.data.series) {
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      only_the_label(row, truth.labels[row]) = 0;
      switches += row > series.begin && truth.labels[row] != truth.labels[row - 1];
    }
  }
  return -chain_likelihood(law, truth.data, only_the_label) / switches;
}

/// The paper's likelihood of the steps of a model of one state, in the data's units.
double euler_likelihood(const Model& model, const Dataset& data) {
  Array2<float> emission(data.rows(), model.modes.size());
  std::vector<double> features(model.library.size());
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      const double dt = data.time[row] - data.time[row - 1];
      model.library.evaluate(data.values.row(row - 1), features);
      for (std::size_t k = 0; k < model.modes.size(); ++k) {
        const double rate =
            std::inner_product(features.begin(), features.end(), &model.modes[k].coefficients(0, 0), 0.0);
        const double residual = data.values(row, 0) - data.values(row - 1, 0) - dt * rate;
        const double variance = 2 * model.measurement_variance[0] + model.modes[k].process_variance[0] * dt;
        emission(row, k) =
            static_cast<float>(-(residual * residual / variance + std::log(2 * std::numbers::pi * variance)) / 2);
      }
    }
  }
  return chain_likelihood(model.switching, data, emission);
}

/// The likelihood of the steps as segmentation scores them.
double segmented_likelihood(const Model& model, const Dataset& data) {
  Array2<float> emission = log_emissions(model, data);
  for (const Series& series : data.series) std::ranges::fill(emission.row(series.begin), 0.0F);
  return chain_likelihood(model.switching, data, emission);
}

/// The share of steps whose mode is the label, whichever of two modes comes first.
double agreement(const Model& model, const Generated& truth) {
  const std::vector<int> modes = segment(model, truth.data).modes;
  const double same =
      std::inner_product(modes.begin(), modes.end(), truth.labels.begin(), 0.0, std::plus(), std::equal_to());
  return 0.5 + std::abs(same / static_cast<double>(modes.size()) - 0.5);
}

/// The CPU, counting what a GPU could not put in a graph, and where each operation writes.
class Watched : public autodiff::Device {
 public:
  std::string name() const override { return cpu_->name(); }
  amore_context context() const override { return cpu_->context(); }
  void* allocate(std::size_t bytes) override { return ++waits, cpu_->allocate(bytes); }
  void release(void* memory) noexcept override { ++waits, cpu_->release(memory); }
  void upload(void* to, const void* from, std::size_t bytes) override { ++waits, cpu_->upload(to, from, bytes); }
  void download(void* to, const void* from, std::size_t bytes) override { ++waits, cpu_->download(to, from, bytes); }
  void run(const ops::Operation& operation) override {
    std::visit(
        [this](const auto& op) {
          if constexpr (requires { op.out; }) trace_ = 31 * trace_ + reinterpret_cast<std::uintptr_t>(op.out);
        },
        operation);
    cpu_->run(operation);
  }
  std::function<void()> record(std::function<void()> work) override {
    return [this, work] {
      const std::size_t before = waits + allocations;
      trace_ = 0;
      work();
      const std::size_t offences = waits + allocations - before;
      CHECK(offences == 0);
      traces.push_back(trace_);
    };
  }

  std::size_t waits = 0;
  std::vector<std::uintptr_t> traces;

 private:
  std::unique_ptr<Device> cpu_ = ops::open_device(AMORE_BACKEND_CPU, 1);
  std::uintptr_t trace_ = 0;
};

}  // namespace

TEST_CASE("The whole loss has the gradient that finite differences give") {
  const auto device = ops::open_device(GENERATE(AMORE_BACKEND_CPU, AMORE_BACKEND_REFERENCE));
  Lesson lesson(sawtooth(3, 20, {.degree = 2, .functions = {"sin"}}));
  TrainSettings& train = lesson.settings.train;
  train = {.steps = 10, .rate = 0.1, .coefficient_rate = 0.1, .hidden = 3, .min_duration = 2, .max_duration = 6};
  SECTION("auto") {}
  SECTION("the paper's recipe") {
    train.recipe = Recipe::paper;
    lesson.start.integrator.scheme = Integrator::Scheme::euler;
    lesson.start.degrees_of_freedom = 0;
  }
  SECTION("without counts") { train.counts = false; }
  SECTION("without a network") { train.hidden = 0; }
  SECTION("from a random start, with some modes known") {
    train.random_start = true;
    lesson.data.known_modes = std::exchange(lesson.modes, {});
    std::fill_n(lesson.data.known_modes.begin(), 45, -1);
  }
  Amore model = lesson.on(*device);
  std::vector<float> values = model.parameters().values().download();
  Random random(1);
  for (float& value : values) value += static_cast<float>(0.1 * random.normal());
  model.parameters().values().upload(values);
  testing::check_gradient(model.parameters(), model.objective().batch_loss, {.step = 5e-3F, .tolerance = 2e-4});
}

TEST_CASE("The model that training returns is the one whose likelihood it raised, and segmentation's is the same") {
  Lesson lesson(sawtooth(4, 60, {.degree = 2, .functions = {"cos"}, .terms = {"x/(1+x^2)"}}));
  lesson.settings.train = {.steps = 40, .rate = 0.02, .coefficient_rate = 0.02, .sparsity = 0, .min_duration = 5};
  lesson.start.modes[0].coefficients(0, 0) = 2;
  auto likelihood = segmented_likelihood;
  SECTION("by the step likelihood") {
    lesson.settings.train.recipe = Recipe::paper;
    lesson.start.integrator.scheme = Integrator::Scheme::euler;
    lesson.start.degrees_of_freedom = 0;
    likelihood = GENERATE(as<decltype(likelihood)>(), euler_likelihood, segmented_likelihood);
  }
  SECTION("by the innovations, across empty cells") {
    lesson.start.degrees_of_freedom = 0;
    for (std::size_t row = 7; row < lesson.data.rows(); row += 60) lesson.data.values(row, 0) = NAN;
  }
  const auto device = ops::open_device(AMORE_BACKEND_CPU);
  Amore model = lesson.on(*device);
  autodiff::Tape tape(*device);
  const auto on_tape = [&] { return -4 * 59.0 * model.objective().check_loss(tape).download()[0]; };
  const double before = on_tape();
  CHECK(likelihood(model.model(), lesson.data) == Approx(before).margin(0.01));
  Checkpoint none;
  optimise(model.parameters(), model.objective(), model.loop_settings(), none, lesson.listener);
  CHECK(on_tape() > before + 20);
  CHECK(likelihood(model.model(), lesson.data) == Approx(on_tape()).margin(0.01));
}

TEST_CASE("By default the equations stay as they are, and the law is trained on segmentation's likelihood") {
  Lesson lesson(sawtooth(4, 60));
  lesson.start.noisy = GENERATE(false, true);
  const Trained trained = lesson.run();
  CHECK(trained.model.modes[0].coefficients == lesson.start.modes[0].coefficients);
  CHECK(trained.model.modes[0].process_variance == lesson.start.modes[0].process_variance);
  CHECK(-4 * 59 * trained.outcome.loss == Approx(segment(trained.model, lesson.data).log_likelihood).margin(0.01));
  lesson.settings.train.steps = 0;
  CHECK(trained.outcome.loss < lesson.run().outcome.loss);
}

TEST_CASE("A step allocates nothing, copies nothing to or from the host, and repeats its addresses") {
  Lesson lesson({.series = 30, .rows = 60});
  lesson.settings.train.steps = 30;
  SECTION("with the equations held") {}
  SECTION("by the innovations") { lesson.settings.train.coefficient_rate = 0.01; }
  SECTION("by the step likelihood") {
    lesson.settings.train.recipe = Recipe::paper;
    lesson.start.integrator.scheme = Integrator::Scheme::euler;
    lesson.start.degrees_of_freedom = 0;
  }
  Watched device;
  Amore model = lesson.on(device);
  Checkpoint none;
  const TrainOutcome outcome =
      optimise(model.parameters(), model.objective(), model.loop_settings(), none, lesson.listener);
  CHECK(allocations > 0);
  CHECK(device.traces == std::vector(outcome.steps - 1, device.traces.at(0)));
}

TEST_CASE("Training gives the same bits with one thread and with two") {
  Lesson lesson({.series = 80});
  lesson.settings.train = {.device = DeviceChoice::cpu, .threads = 1, .steps = 10, .batch = 48, .hidden = 64};
  lesson.settings.train.coefficient_rate = GENERATE(0.0, 0.01);
  const std::string one = model_text(lesson.run().model);
  lesson.settings.train.threads = 2;
  CHECK((model_text(lesson.run().model) == one));
}

TEST_CASE("A resumed run has the bits and the loss log of an unbroken one") {
  Lesson lesson({.series = 30, .rows = 80});
  lesson.settings.train.steps = 60;
  const Trained unbroken = lesson.run();
  const std::vector<double> losses = std::exchange(lesson.listener.losses, {});
  const testing::ScratchFile file;
  const testing::ScratchFile at_kill;
  lesson.settings.train.checkpoint = file.path;
  const bool killed = GENERATE(true, false);
  lesson.settings.train.checkpoint_seconds = killed ? 0 : 1e9;
  lesson.listener.on_progress = [&] {
    if (killed && lesson.listener.losses.size() == 2) std::filesystem::copy_file(file.path, at_kill.path);
    if (lesson.listener.losses.size() == 3) throw testing::Interrupt();
  };
  CHECK_THROWS_AS(lesson.run(), testing::Interrupt);
  if (killed) std::filesystem::rename(at_kill.path, file.path);

  lesson.listener = {};
  const Trained resumed = lesson.run();
  CHECK_THAT(lesson.listener.notes, Mentions(killed ? "resumes at step 12" : "resumes at step 18"));
  CHECK((model_text(resumed.model) == model_text(unbroken.model)));
  CHECK(resumed.outcome.steps == unbroken.outcome.steps);
  CHECK(lesson.listener.losses == losses);
}

TEST_CASE("The network learns where the hopper switches, from many series or from one", "[long]") {
  const Generated fresh = generate({.series = 10, .seed = 9});
  const double memoryless = surprise(memoryless_switching(2, 0.96), fresh);
  CHECK(surprise(Lesson({.series = 60}).run().model.switching, fresh) < 0.5 * memoryless);
  CHECK(surprise(Lesson({.series = 1}).run().model.switching, fresh) < 1.2 * memoryless);
}

TEST_CASE("Counts learn a timer, which the ablation cannot, and leave no duration impossible") {
  Lesson lesson(sawtooth(1, 6000));
  const Generated fresh = sawtooth(3, 400);
  const Switching law = lesson.run().model.switching;
  CHECK(surprise(law, fresh) < 0.7);
  for (const double stay : law.stay.flat()) CHECK((stay > 0 && stay < 1));

  lesson.settings.train.counts = false;
  const Switching ablated = lesson.run().model.switching;
  CHECK(ablated.stay == Matrix(2, 1, 0));
  CHECK(surprise(ablated, fresh) > 3);
}

TEST_CASE("Series that share a calendar show every duration, wherever a window ends", "[long]") {
  // Half of the epidemic's terms last 120 days and half 140, on the same days in every series.
  Lesson lesson({.system = "sir", .series = 40});
  lesson.settings.seed = GENERATE(0, 1, 2);
  const Matrix stay = lesson.run().model.switching.stay;
  const auto term = stay.row(static_cast<std::size_t>(lesson.modes[100]));
  CHECK(std::accumulate(term.begin(), term.begin() + 130, 1.0, std::multiplies()) == Approx(0.45).margin(0.2));
}

TEST_CASE("Staggered windows hold each step once") {
  const Dataset data = sawtooth(9, 100).data;
  Random random(0);
  const TrainWindows windows = cut_windows(data.series, {.steps = 40, .most_rows = 9999, .stagger = true}, random);
  std::vector<int> held(data.rows());
  std::set<std::size_t> cuts;
  for (const Series& series : data.series) held[series.begin] = 1;
  for (const Series& window : windows.runs) {
    CHECK(window.length <= windows.length);
    cuts.insert(window.begin % 100);
    for (std::size_t t = 1; t < window.length; ++t) ++held[window.begin + t];
  }
  CHECK(held == std::vector(data.rows(), 1));
  CHECK(cuts.size() > 9);
}

TEST_CASE("Training is the same in any units, and survives awkward rows") {
  Generated awkward = generate({.series = 30});
  Dataset& data = awkward.data;
  SECTION("nanoseconds since an epoch, and states of very different sizes") {
    const std::array scale{1e6, 1e-6};
    for (std::size_t row = 0; row < data.rows(); ++row) {
      data.time[row] = 1e15 + 1e9 * data.time[row];
      for (std::size_t m = 0; m < 2; ++m) data.values(row, m) *= scale[m];
    }
    std::vector<double> term(awkward.truth.library.size());
    awkward.truth.library.evaluate(scale, term);
    for (Mode& mode : awkward.truth.modes) {
      for (std::size_t i = 0; i < 2 * term.size(); ++i)
        mode.coefficients.flat()[i] *= scale[i / term.size()] / term[i % term.size()] / 1e9;
    }
  }
  SECTION("empty cells, repeated times, spikes, and series of one and two rows") {
    for (std::size_t row = 30; row < data.rows(); row += 41) data.values(row, row % 2) = NAN;
    for (std::size_t row = 77; row < data.rows(); row += 300) data.time[row] = data.time[row - 1];
    for (std::size_t row = 11; row < data.rows(); row += 293) data.values(row, 0) = row % 2 == 0 ? 1e30 : -300;
    const Series first = data.series[0];
    data.series[0] = {3, first.length - 3};
    data.series.insert(data.series.begin(), {{0, 1}, {1, 2}});
  }
  Lesson lesson(awkward);
  lesson.settings.train.coefficient_rate = GENERATE(0.0, 0.01);
  const Trained trained = lesson.run();
  CHECK(trained.outcome.ending != TrainOutcome::Ending::diverged);
  CHECK(surprise(trained.model.switching, awkward) < 3);
  CHECK(trained.model.modes[0].coefficients(1, 1) / awkward.truth.modes[0].coefficients(1, 1) ==
        Approx(1).epsilon(0.01));
}

TEST_CASE("A constant state and a mode with no rows give a finite model") {
  Lesson lesson(sawtooth(2, 50));
  std::ranges::fill(lesson.data.values.flat(), GENERATE(0.0, 7.0));
  std::ranges::fill(lesson.modes, 0);
  lesson.start.modes[0].coefficients(0, 0) = 0;
  lesson.settings.train.coefficient_rate = GENERATE(0.0, 0.01);
  const Trained trained = lesson.run();
  CHECK(trained.outcome.ending != TrainOutcome::Ending::diverged);
  CHECK(trained.model.modes[0].coefficients == Matrix(1, 2, 0));
  CHECK(trained.model.measurement_variance[0] > 0);
  CHECK_NOTHROW(parse_model(model_text(trained.model), "model"));
}

TEST_CASE("A random start finds the modes, and honours known modes and frozen terms", "[long]") {
  Lesson lesson(sawtooth(8, 60));
  const int rising = GENERATE(0, 1);
  lesson.data.known_modes.assign(lesson.data.rows(), -1);
  for (std::size_t row = 0; row < 60; ++row)
    lesson.data.known_modes[row] = lesson.modes[row] == 0 ? rising : 1 - rising;
  lesson.modes.clear();
  lesson.start = blank_model(lesson.start.library, 1, 2);
  lesson.start.modes[0].coefficients(0, 1) = 1e-5 / 3;
  lesson.frozen.assign(2, Array2<std::uint8_t>(1, 2));
  lesson.frozen[0](0, 1) = lesson.frozen[1](0, 1) = 1;
  lesson.settings.train = {.random_start = true, .device = DeviceChoice::cpu, .steps = 600};
  const Model model = lesson.run().model;
  CHECK(model.modes[rising].coefficients(0, 0) == Approx(2.5).margin(0.05));
  CHECK(model.modes[1 - rising].coefficients(0, 0) == Approx(-1).margin(0.05));
  CHECK(model.modes[0].coefficients(0, 1) == 1e-5 / 3);
  CHECK(model.modes[1].coefficients(0, 1) == 0);
}

TEST_CASE("The tape alone finds the hopper's two modes, with exact zeros, and resumes in any round", "[long]") {
  const Generated hopper = generate({.series = 24, .seed = 3});
  Lesson lesson(hopper);
  lesson.modes.clear();
  lesson.start = blank_model(hopper.truth.library, 2, 3);
  lesson.start.time_step = hopper.truth.time_step;
  lesson.settings.train = {
      .recipe = Recipe::paper, .random_start = true, .device = DeviceChoice::cpu, .steps = 2400, .batch = 16};
  const Model model = lesson.run().model;
  REQUIRE(model.modes.size() == 2);
  CHECK(agreement(model, generate({.series = 10, .seed = 9})) > 0.99);
  // Euler's rule adds four terms of order dt to the true five.
  std::size_t terms = 0;
  for (const Mode& mode : model.modes) {
    for (std::size_t i = 0; i < mode.coefficients.flat().size(); ++i) {
      if (mode.coefficients.flat()[i] == 0) continue;
      ++terms;
      CHECK(std::isnan(mode.standard_error.flat()[i]));
    }
  }
  CHECK(terms == 9);
  const Mode& contact = std::ranges::max(model.modes, {}, [](const Mode& mode) { return mode.coefficients(1, 0); });
  CHECK(contact.coefficients(1, 0) == Approx(11).epsilon(0.01));
  CHECK(contact.coefficients(1, 1) == Approx(-10).epsilon(0.01));

  const std::vector<double> losses = std::exchange(lesson.listener.losses, {});
  const testing::ScratchFile file;
  lesson.settings.train.checkpoint = file.path;
  lesson.listener.on_progress = [&] {
    if (lesson.listener.losses.size() == 14) throw testing::Interrupt();
  };
  CHECK_THROWS_AS(lesson.run(), testing::Interrupt);
  lesson.listener = {};
  CHECK((model_text(lesson.run().model) == model_text(model)));
  CHECK_THAT(lesson.listener.notes, Mentions("resumes at step 1050"));
  CHECK(lesson.listener.losses == losses);
}

TEST_CASE("A random start leaves out terms that depend on others, and says so if it diverges", "[long]") {
  Lesson lesson(sawtooth(8, 60, {.degree = 1, .terms = {"2*x+1"}}));
  lesson.modes.clear();
  lesson.start = blank_model(lesson.start.library, 1, 2);
  lesson.settings.train = {.random_start = true, .device = DeviceChoice::cpu, .steps = 800};
  const Model model = lesson.run().model;
  REQUIRE(model.modes.size() == 2);
  for (const Mode& mode : model.modes) CHECK(mode.coefficients(0, 2) == 0);
  CHECK(std::abs(model.modes[0].coefficients(0, 0) - model.modes[1].coefficients(0, 0)) == Approx(3.5).margin(0.1));
  lesson.settings.train.coefficient_rate = 1e3;
  CHECK(lesson.run().outcome.ending == TrainOutcome::Ending::diverged);
}

TEST_CASE("A rate far too high is reported, and costs nothing") {
  Lesson lesson({.series = 4});
  lesson.settings.train.rate = 1e6;
  lesson.settings.train.coefficient_rate = 1e5;
  const Trained trained = lesson.run();
  CHECK(trained.outcome.ending == TrainOutcome::Ending::diverged);
  CHECK(trained.model.modes[0].coefficients == lesson.start.modes[0].coefficients);
}

TEST_CASE("One mode takes no steps, and settings that make no sense are refused") {
  Lesson lesson({.system = "linear", .series = 2});
  CHECK(lesson.run().outcome.steps == 0);
  CHECK_THROWS_WITH(make_plan({.rate = 0}), Mentions("train.rate"));
  CHECK_THROWS_WITH(make_plan({.min_duration = 9, .max_duration = 8}), Mentions("train.min_duration"));
  CHECK_THROWS_AS(make_plan({.max_duration = 100'000}), InputError);
  CHECK(make_plan({.recipe = Recipe::paper, .max_duration = 8}).min_duration == 8);
  CHECK(make_plan({.recipe = Recipe::paper, .random_start = true, .rate = 0.01}).coefficient_rate == 0.05);
}

TEST_CASE("Keeping some modes keeps the law among them") {
  Random random(2);
  Switching law = memoryless_switching(3, 0.9);
  law.stay(2, 0) = 0.5;
  law.network = {
      .centre = {1, 2}, .scale = {3, 4}, .layers = random_layers(std::array<std::size_t, 3>{2, 5, 9}, random)};
  for (double& weight : law.network.layers[1].weight.flat()) weight = random.normal();
  for (double& logit : law.logits.flat()) logit = random.normal();
  const Switching kept = keep_modes(law, std::array<std::size_t, 2>{2, 0});
  const std::array<double, 4> rows{-4, NAN, -4, 2};  // an empty cell stands at the centre
  std::array<float, 18> all{};
  std::array<float, 8> some{};
  log_transitions(law, rows, all);
  log_transitions(kept, rows, some);
  CHECK(std::exp(some[0]) + std::exp(some[1]) == Approx(1));
  CHECK(some[0] - some[1] == Approx(all[8] - all[6]));
  CHECK(some[4] == some[0]);
  CHECK(kept.stay(0, 0) == 0.5);
  CHECK(kept.initial == std::vector{0.5, 0.5});
}

}  // namespace amore
