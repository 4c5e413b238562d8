// Whole jobs give the same results on cuda as on cpu.
#include <cmath>
#include <regex>

#include "tests/tools/run/program.hpp"

using namespace amore;
using namespace amore::testing;

namespace {

constexpr int kTrainingSteps = 20;

/// Every cell of two result tables is within `tolerance` (1 + |cpu|), or the same text.
void check_tables_agree(const Workplace& place, const std::string& file, double tolerance) {
  const std::vector<Cells> cpu = place.table("cpu/" + file);
  const std::vector<Cells> cuda = place.table("cuda/" + file);
  REQUIRE(cuda.size() == cpu.size());
  REQUIRE(cpu.size() > 2);
  for (std::size_t row = 0; row < cpu.size(); ++row) {
    for (std::size_t col = 0; col < cpu[row].size(); ++col) {
      if (cuda[row].at(col) == cpu[row][col]) continue;
      INFO(file << ", line " << row + 1 << ", " << cpu[0][col]);
      const double wanted = std::stod(cpu[row][col]);
      CHECK(std::abs(std::stod(cuda[row][col]) - wanted) <= tolerance * (1 + std::abs(wanted)));
    }
  }
}

/// Runs the job on each device, into a folder of that name.
void run_on_both(const Workplace& place, Json job) {
  for (const std::string device : {"cpu", "cuda"}) {
    job["train"]["device"] = device;
    job["output"] = device;
    place.write("job.json", job.dump());
    const Exit exit = place.run("job.json", "export AMORE_PTX_REPORT=" + device + ".report");
    INFO(exit.err);
    REQUIRE(exit.status == 0);
    CHECK_THAT(exit.out, Mentions(" on " + device));
    CHECK_THAT(exit.err, !Mentions("train.device"));
  }
}

void check_training(const Workplace& place, Json job) {
  job["train"]["steps"] = kTrainingSteps;
  run_on_both(place, job);
  check_tables_agree(place, "loss.csv", 1e-5);

  // The parameters must have moved, or agreement would show nothing about the gradients.
  const std::vector<Cells> losses = place.table("cuda/loss.csv");
  CHECK(losses.back()[0] == std::to_string(kTrainingSteps));
  CHECK(std::stod(losses.back()[1]) < std::stod(losses[1][1]) - 0.01);

  // The interpreter counts graph launches, and refuses a graph with an allocation, a copy or a wait in it.
  if (place.has("cuda.report")) {
    CHECK(std::stoi(place.read("cpu.report")) == 0);
    CHECK(std::stoi(place.read("cuda.report")) >= kTrainingSteps - 1);
  }
}

/// With the model that was trained on the CPU.
void check_segmenting(const Workplace& place, const Json& data) {
  place.write("model.json", place.read("cpu/model.json"));
  run_on_both(place, {{"task", "segment"}, {"from", "model.json"}, {"data", data}});
  check_tables_agree(place, "segments.csv", 1e-4);
}

}  // namespace

TEST_CASE("Twenty training steps, and segmenting with their model") {
  const Workplace place;
  place.write("make.json", R"({"task": "generate", "output": "made",
                               "generate": {"system": "hopper", "series": 3, "rows": 60}})");
  place.succeed("make.json");
  const Json data{{"path", "made/data.csv"}, {"labels", "mode"}};
  check_training(place, {{"data", data},
                         {"model", {{"modes", 2}, {"degree", 1}}},
                         {"train", {{"random_start", true}, {"batch", 2}, {"hidden", 12}, {"max_duration", 20}}}});
  check_segmenting(place, data);
}

TEST_CASE("The same for interacting objects") {
  const Workplace place;
  place.write("make.json", R"({"task": "generate", "output": "made",
                               "generate": {"system": "particles", "series": 1, "objects": 2, "rows": 12}})");
  place.succeed("make.json");
  const Json data{{"path", "made/data.csv"}, {"labels", "mode"}};
  check_training(
      place,
      {{"data", data},
       {"model", {{"type", "amore-mio"}, {"modes", 2}, {"degree", 1}}},
       {"train", {{"recipe", "paper"}, {"rate", 0.01}, {"random_start", true}, {"batch", 1}, {"max_duration", 4}}}});
  check_segmenting(place, data);
}

TEST_CASE("auto leaves a GPU that is slower, busy or too old, and cuda is refused with the cause") {
  const Workplace place;
  place.succeed("generate -s generate.series=3 -s generate.rows=60 -o made");
  const std::string fit = "made/data.csv -s model.modes=2 -s model.degree=1 -s train.steps=4 -o fit";
  const Exit slower = place.run(fit, "export AMORE_PTX_REPORT=report");
  REQUIRE(slower.status == 0);
  if (!place.has("report")) return;  // A real GPU may be faster, and has no trouble to inject.
  CHECK_THAT(slower.out, Mentions(" on cpu") && !Mentions("GPU"));
  CHECK(std::regex_search(place.read("report"), std::regex("\n[1-9][0-9]* of .*forward_backward_kernel")));

  for (const std::string trouble : {"driver", "busy"}) {
    const std::string troubled = "export AMORE_PTX_TROUBLE=" + trouble;
    const std::string said = trouble == "busy" ? "CUDA: the device is busy" : "CUDA: the driver is too old";
    for (const std::string& job : {fit, std::string("segment made/data.csv -f fit -o modes")}) {
      const Exit automatic = place.run(job, troubled), asked = place.run(job + " -s train.device=cuda", troubled);
      CHECK(automatic.status == 0);
      CHECK_THAT(automatic.out + automatic.err, Mentions(" on cpu") && Mentions(said));
      CHECK(asked.status == 2);
      CHECK_THAT(asked.err, Mentions(said));
    }
  }
}
