// The training loop and its checkpoints, on an objective small enough to know the answer to.
#include "models/train/loop.hpp"

#include <array>
#include <cmath>
#include <filesystem>

#include "autodiff/operations.hpp"
#include "core/error.hpp"
#include "core/io/input.hpp"
#include "core/io/output.hpp"
#include "tests/catch.hpp"
#include "tests/models/train/listener.hpp"

namespace amore {
namespace {

using autodiff::Tape;
using autodiff::Var;
using Ending = TrainOutcome::Ending;

/// Minimises (x - 1)^2 from x = 0.
struct Bowl {
  Var distance(Tape& tape, float target) const {
    const Var offset = affine(tape, x, 1, -target);
    return sum(tape, multiply(tape, offset, offset));
  }
  TrainOutcome run() {
    Checkpoint checkpoint(data, fit, listener);
    return optimise(parameters, objective, loop, checkpoint, listener);
  }

  std::unique_ptr<autodiff::Device> device = ops::open_device(AMORE_BACKEND_CPU);
  autodiff::Parameters parameters{*device};
  autodiff::Parameter x = parameters.add({1}, std::array{0.0F});
  Objective objective{.batch_loss = [this](Tape& tape) { return distance(tape, 1); },
                      .check_loss = [this](Tape& tape) { return distance(tape, 1); }};
  LoopSettings loop{.rate = {.peak = 0.05F, .steps = 400}, .check_every = 10, .tolerance = 1e-5, .patience = 5};
  Dataset data{.states = {"x"}, .values = Matrix(2, 1, 3.0), .time = {0, 1}, .series = {{0, 2}}};
  FitSettings fit;
  testing::Listener listener;
};

}  // namespace

TEST_CASE_METHOD(Bowl, "Converged, out of steps and diverged are different reports, and the best model is kept") {
  SECTION("converged") {
    const TrainOutcome outcome = run();
    CHECK(outcome.ending == Ending::converged);
    CHECK(outcome.steps < 400);
    CHECK(outcome.device == "cpu");
    CHECK(x.values()[0] == Approx(1).margin(0.01));
  }
  SECTION("out of steps") {
    loop.rate.steps = 15;
    const TrainOutcome outcome = run();
    CHECK(outcome.ending == Ending::out_of_steps);
    CHECK(outcome.steps == 15);
  }
  SECTION("the likelihood falls") {
    objective.batch_loss = [this](Tape& tape) { return distance(tape, 9); };
    CHECK(run().ending == Ending::diverged);
    CHECK(x.values()[0] == Approx(1).margin(0.1));
    CHECK_THAT(listener.notes, Mentions("diverged"));
  }
  SECTION("the likelihood turns NaN") {
    objective.batch_loss = [this](Tape& tape) { return sum(tape, log(tape, affine(tape, x, -1, 0.8F))); };
    CHECK(run().ending == Ending::diverged);
    CHECK(x.values()[0] == Approx(0.8).margin(0.1));
  }
}

TEST_CASE_METHOD(Bowl, "A checkpoint that cannot be trusted is ignored with a note") {
  const testing::ScratchFile file;
  fit.train.checkpoint = file.path;
  Checkpoint saved(data, fit, listener);
  saved.put("modes", std::vector{1, 0});
  saved.save();
  const std::string bytes = read_file(file.path);
  const auto is_used = [&] { return Checkpoint(data, fit, listener).find<int>("modes") == std::vector{1, 0}; };
  fit.train.threads = 7;
  REQUIRE(is_used());
  REQUIRE(listener.notes.empty());

  SECTION("other data or settings") {
    const int change = GENERATE(range(0, 5));
    if (change == 0) data.values(1, 0) = std::nextafter(3.0, 4.0);
    if (change == 1) fit.seed = 1;
    if (change == 2) fit.train.steps = 0;
    if (change == 3) fit.library.terms = {"sin(x)"};
    if (change == 4) fit.train.refine = false;
    CHECK_FALSE(is_used());
    CHECK_THAT(listener.notes, Mentions("other data or settings"));
  }
  SECTION("cut short, or with a byte changed") {
    for (std::size_t at = bytes.find('\n') + 1; at < bytes.size(); at += 5) {
      std::string changed = bytes;
      changed[at] ^= 1;
      for (const std::string& damaged : {changed, bytes.substr(0, at)}) {
        listener.notes.clear();
        write_file(file.path, damaged);
        CHECK_FALSE(is_used());
        CHECK_THAT(listener.notes, Mentions("damaged"));
      }
    }
  }
  SECTION("a newer format") {
    write_file(file.path, "amore checkpoint 12" + bytes.substr(bytes.find('\n')));
    CHECK_FALSE(is_used());
    CHECK_THAT(listener.notes, Mentions("format"));
  }
  SECTION("some other file is refused instead") {
    write_file(file.path, "t,x\n0,3\n");
    CHECK_THROWS_AS(is_used(), InputError);
  }
}

TEST_CASE_METHOD(Bowl, "A checkpoint of format 1 still resumes") {
  const testing::ScratchFile file;
  std::filesystem::copy_file(CHECKPOINT_FIXTURE, file.path);  // this run, interrupted at step 20
  fit.train.checkpoint = file.path;
  Bowl unbroken;
  CHECK(run().steps == unbroken.run().steps);
  CHECK_THAT(listener.notes, Mentions("resumes at step 20"));
  CHECK(x.values()[0] == Approx(unbroken.x.values()[0]));
}

}  // namespace amore
