// amore-run from end to end.
#include <algorithm>
#include <cmath>

#include "tests/tools/run/program.hpp"

namespace amore::testing {
namespace {

/// A folder with the manual's examples, in which the hopper has been generated and fitted.
const Workplace& hopper() {
  static const Workplace place{};
  if (!place.has("hopper-fit.json")) {
    for (const auto& entry : std::filesystem::directory_iterator(AMORE_ROOT "/docs/examples")) {
      if (entry.is_regular_file()) place.write(entry.path().filename().string(), read_file(entry.path()));
    }
    place.succeed("hopper-generate.json");
    place.succeed("hopper-fit.json");
    place.succeed("-t generate -s generate.series=4 -s generate.seed=1 -o small");
  }
  return place;
}

TEST_CASE("The hopper example finds the equations and writes every result") {
  const Workplace& place = hopper();
  const Json model = place.json("hopper/fit/model.json");
  CHECK(model["format"] == 1);
  REQUIRE(model["modes"].size() == 2);
  CHECK(model["modes"][1]["equations"]["v"].size() == 2);
  CHECK(model["modes"][1]["equations"]["v"]["l"].get<double>() == Approx(-10).epsilon(1e-3));

  const Json scores = place.json("hopper/fit/scores.json");
  CHECK(scores["accuracy"].get<double>() > 0.99);
  CHECK(scores["rer"].get<double>() < 1e-3);
  CHECK(scores["wrong_terms"] == 0);
  CHECK_THAT(place.read("hopper/fit/summary.txt"), Mentions("Found 2 modes") && Mentions("dv/dt = ") && Mentions("±") &&
                                                       Mentions("typically lasts") && Mentions("-> mode 1 when l < ") &&
                                                       Mentions("Training on ") && Mentions("RER"));
  CHECK(place.table("hopper/fit/segments.csv").front() == Cells{"series", "t", "mode", "p_0", "p_1"});
  CHECK(place.table("hopper/fit/loss.csv").size() > 1);
  CHECK_FALSE(place.has("hopper/fit/checkpoint.bin"));
}

TEST_CASE("A saved model segments its data exactly as the fit did") {
  hopper().succeed("hopper-segment.json");
  CHECK((hopper().read("hopper/segment/segments.csv") == hopper().read("hopper/fit/segments.csv")));
}

TEST_CASE("A bare recording is fitted with its columns inferred, and labels never change a model") {
  const Workplace& place = hopper();
  const Exit exit = place.succeed("hopper/data.csv");
  CHECK(exit.out == place.read("data-results/summary.txt"));
  CHECK_THAT(exit.err, Mentions("'l'") && !Mentions("\r"));
  CHECK((place.read("data-results/model.json") == place.read("hopper/fit/model.json")));
}

TEST_CASE("Scores count missing and spurious terms, also outside the library") {
  const Workplace& place = hopper();
  Json truth = place.json("hopper/truth.json");
  for (Json& mode : truth["modes"]) mode["equations"]["l"] = {{"sin(v)", 1}};
  place.write("other-truth.json", Json{{"modes", truth["modes"]}}.dump());
  place.succeed("hopper-segment.json -s truth=other-truth.json -o other");
  CHECK(place.json("other/scores.json")["wrong_terms"] == 4);
  CHECK(place.json("other/scores.json")["rer"].get<double>() > 0.1);
}

TEST_CASE("Results keep the order of interleaved rows, and columns are matched to the model by name") {
  const Workplace& place = hopper();
  place.succeed("-t segment -f hopper/fit small/data.csv -o blocks");
  std::vector<Cells> rows = place.table("small/data.csv");
  std::vector<Cells> expected = place.table("blocks/segments.csv");
  for (std::vector<Cells>* table : {&rows, &expected}) {
    std::stable_sort(table->begin() + 1, table->end(),
                     [](const Cells& a, const Cells& b) { return std::stod(a[1]) < std::stod(b[1]); });
  }
  for (Cells& row : rows) std::swap(row[2], row[3]);
  place.write("mixed.csv", Workplace::join(rows));
  place.succeed("-t segment -f hopper/fit mixed.csv -s data.states=v,l");
  CHECK((place.table("mixed-results/segments.csv") == expected));
}

TEST_CASE("Forecasts have intervals, and scores beside those of holding the last value") {
  const Workplace& place = hopper();
  const std::string kind = GENERATE("one-step", "multi-step");
  CHECK_THAT(place.succeed("hopper-forecast.json small/data.csv -s forecast.kind=" + kind).out, Mentions("hold NMAE"));
  const std::vector<Cells> rows = place.table("hopper/forecast/forecast.csv");
  const std::vector<Cells> data = place.table("small/data.csv");
  CHECK(rows.front() == Cells{"series", "t", "l", "v", "l_lower", "l_upper", "v_lower", "v_upper"});
  const std::size_t length = (data.size() - 1) / 4;
  REQUIRE(rows.size() - 1 == 4 * (length - 100));

  double error = 0;
  double hold = 0;
  double size = 0;
  for (std::size_t i = 0, out = 1; i + 1 < data.size(); ++i) {
    if (i % length < 100) continue;
    const double actual = std::stod(data[i + 1][2]);
    error += std::abs(std::stod(rows[out++][2]) - actual);
    hold += std::abs(std::stod(data[kind == "one-step" ? i : i - i % length + 100][2]) - actual);
    size += std::abs(actual);
  }
  const Json scores = place.json("hopper/forecast/scores.json")["states"]["l"];
  CHECK(scores["nmae"].get<double>() == Approx(error / size));
  CHECK(scores["hold_nmae"].get<double>() == Approx(hold / size));
  CHECK(error < 0.1 * hold);
}

TEST_CASE("A simulation runs from a start, or along a file's rows") {
  const Workplace& place = hopper();
  place.succeed("hopper-simulate.json");
  const std::vector<Cells> rows = place.table("hopper/simulate/simulation.csv");
  REQUIRE(rows.size() == 202);
  CHECK(rows.front() == Cells{"t", "l", "v", "mode"});
  CHECK(std::stod(rows[21][1]) == Approx(1.5).epsilon(1e-3));
  CHECK(std::stod(place.table("hopper/simulate/events.csv").at(1).at(1)) == Approx(std::sqrt(2.0)).epsilon(1e-2));

  place.write("times.csv", "t,l,v\n0,2,0\n0.3,,\n1,,\n");
  place.succeed("-t simulate -f hopper/fit times.csv");
  CHECK(std::stod(place.table("times-results/simulation.csv").at(3).at(1)) == Approx(1.5).epsilon(1e-3));
}

TEST_CASE("The filter answers each row of standard input") {
  const Workplace& place = hopper();
  const std::vector<Cells> rows = Workplace::split(place.succeed("-t filter -f hopper/fit <small/data.csv").out);
  const std::vector<Cells> data = place.table("small/data.csv");
  REQUIRE(rows.size() == data.size());
  CHECK(rows.front() == Cells{"series", "t", "mode", "p_0", "p_1", "l_next", "v_next", "surprise"});
  CHECK(std::stod(rows[10][5]) == Approx(std::stod(data[11][2])).epsilon(1e-2));
}

TEST_CASE("Rules in a job bind the fit") {
  hopper().succeed("hopper-known-physics.json small/data.csv");
  const Json model = hopper().json("hopper/known-physics/model.json");
  for (const Json& mode : model["modes"]) CHECK(mode["equations"]["l"] == Json{{"v", 1.0}});
}

TEST_CASE("A second-order model has velocities, which its forecasts leave out") {
  const Workplace& place = hopper();
  std::vector<Cells> rows{{"t", "x"}};
  for (int i = 0; i < 300; ++i)
    rows.push_back({Json(0.02 * i).dump(), Json(std::exp(-0.002 * i) * std::cos(0.04 * i)).dump()});
  place.write("spring.csv", Workplace::join(rows));
  place.write("spring-truth.json",
              R"({"modes": [{"equations": {"x": {"x_dot": 1}, "x_dot": {"x": -4.01, "x_dot": -0.2}}}]})");
  place.succeed("spring.csv -s model.order=2 -s model.degree=1 -s model.modes=1 -s truth=spring-truth.json");
  CHECK(place.json("spring-results/model.json")["format"] == 1);
  CHECK(place.json("spring-results/scores.json")["rer"].get<double>() < 1e-3);
  CHECK(place.json("spring-results/scores.json")["wrong_terms"] == 0);
  const Json equations = place.json("spring-results/model.json")["modes"][0]["equations"];
  CHECK(equations["x_dot"]["x"].get<double>() == Approx(-4.01).epsilon(1e-2));
  place.succeed("-t forecast -f spring-results spring.csv -s forecast.context=20 -o spring-forecast");
  CHECK(place.table("spring-forecast/forecast.csv").front() == Cells{"t", "x", "x_lower", "x_upper"});
  CHECK(place.json("spring-forecast/scores.json")["states"].size() == 1);
}

TEST_CASE("A check shows how the data is read, and writes nothing") {
  const Exit exit = hopper().succeed("hopper-fit.json -t check -o unused");
  CHECK_THAT(exit.out, Mentions("'l'") && Mentions("6 terms for each of 2 equations"));
  CHECK_FALSE(hopper().has("unused"));
}

TEST_CASE("A sweep ranks its runs, and fits again only what has changed") {
  const Workplace& place = hopper();
  const std::string sweep = "hopper-sweep.json small/data.csv -s sweep.seeds=0";
  place.succeed(sweep);
  const std::vector<Cells> rows = place.table("hopper/sweep/sweep.csv");
  REQUIRE(rows.size() == 3);
  CHECK(rows[0] == Cells{"rank", "model.modes", "seed", "modes", "terms", "error", "run", "failure", "trusted"});
  CHECK(rows[1][1] == "2");
  CHECK(std::stod(rows[1][5]) < std::stod(rows[2][5]));
  CHECK((place.read("hopper/sweep/model.json") == place.read("hopper/sweep/" + rows[1][6] + "/model.json")));

  const auto fits = [&](const std::string& arguments) {
    const std::string err = place.succeed(arguments).err;
    return std::ranges::count(Workplace::split(err), Cells{"explain..."});
  };
  CHECK(fits(sweep) == 0);
  std::filesystem::remove_all(place / ("hopper/sweep/" + rows[2][6]));
  CHECK(fits(sweep) == 1);
  CHECK(place.table("hopper/sweep/sweep.csv") == rows);
  CHECK(fits(sweep + " -s sweep.held_out=0.5") == 2);

  place.succeed(sweep + R"j( -s 'sweep.settings={"model.terms": [["nothing"], []]}')j");
  CHECK_THAT(place.read("hopper/sweep/sweep.csv"), Mentions("'nothing'"));
}

TEST_CASE("A wrong job, file or command line exits 2 with the cause, and prints no result") {
  const Workplace& place = hopper();
  place.write("typo.json", R"({"data": {"path": "small/data.csv", "state": ["l"]}})");
  place.write("empty.json.txt", " {}");
  place.write("newer.json", R"({"format": 3})");
  place.write("kept/segments.csv", place.read("small/data.csv"));
  const auto [arguments, message] = GENERATE(table<std::string, std::string>({
      {"", "Usage"},
      {"--frobnicate", "--frobnicate"},
      {"absent.json", "absent.json"},
      {"absent.csv", "absent.csv"},
      {"typo.json", "did you mean 'states'?"},
      {"empty.json.txt", "data.path: the fit task needs this key"},
      {"small/data.csv -s data.states=l,w", "'w'"},
      {"small/data.csv -t segment", "from: the segment task needs this key"},
      {"small/data.csv -f hopper/fit", "task: say what to do"},
      {"small/data.csv -t segment -f newer.json", "newer format"},
      {"small/data.csv -t segment -f hopper/fit -s data.states=l", "the model has 'l', 'v'"},
      {"small/data.csv -t forecast -f hopper/fit -s forecast.context=5000", "no row to forecast"},
      {"small/data.csv -s model.modes=4 -s model.max_modes=3", "more than model.max_modes"},
      {"small/data.csv -o typo.json", "is a file"},
      {"kept/segments.csv -t segment -f hopper/fit -o kept", "would replace the input"},
      {"hopper-simulate.json -s 'simulate.start={\"l\": 1}'", "'v' has no value"},
      {"hopper-simulate.json -s simulate.duration=1e30", "the limit is"},
  }));
  const Exit exit = place.run(arguments);
  CAPTURE(arguments);
  CHECK(exit.status == 2);
  CHECK_THAT(exit.err, Mentions(message));
  CHECK(exit.out.empty());
}

TEST_CASE("--help and --version exit 0") {
  const Workplace place;
  CHECK_THAT(place.succeed("--help").out, Mentions("forecast") && Mentions("--set"));
  CHECK(place.succeed("--version").out.starts_with("amore-run 0."));
}

TEST_CASE("A full disk exits 1 and leaves the earlier results whole") {
  const Workplace& place = hopper();
  place.succeed("small/data.csv -t segment -f hopper/fit -o full");
  const auto before = place.contents("full");
  const Exit exit = place.run("hopper/data.csv -t segment -f hopper/fit -o full", "ulimit -f 8");
  CHECK(exit.status == 1);
  CHECK_THAT(exit.err, Mentions("cannot write") && Mentions("segments.csv"));
  CHECK((place.contents("full") == before));
  CHECK(place.run("small/data.csv -t check >/dev/full").status == 1);
}

TEST_CASE("Data in other units gets a warning, and its results stay apart from the fit's") {
  const Workplace& place = hopper();
  place.write("spare.csv", place.read("small/data.csv"));
  place.succeed("spare.csv");
  const std::string scores = place.read("spare-results/scores.json");
  CHECK_THAT(place.run("spare.csv -t forecast -f spare-results").err, !Mentions("warning"));
  CHECK(place.has("spare-results/forecast/forecast.csv"));
  CHECK(place.read("spare-results/scores.json") == scores);
  place.write("milli.csv", "t,l,v\n0,1500,0\n33,1499,-0.033\n66,1498,-0.5\n");
  const std::string said = place.run("milli.csv -t segment -f spare-results").err;
  CHECK_THAT(said, Mentions("the time step is 33 here") && Mentions("value of 'l'") && !Mentions("value of 'v'"));
}

TEST_CASE("A library that is far too large is refused before it takes any memory") {
  const Workplace place;
  std::string table = "t";
  for (int row = 0; row < 20; ++row) {
    if (row > 0) table += "\n" + std::to_string(row);
    for (int m = 0; m < 50; ++m)
      table += row == 0 ? ",x" + std::to_string(m) : "," + std::to_string(std::sin(row * (m + 1)));
  }
  place.write("wide.csv", table);
  // AddressSanitizer itself takes terabytes of address space.
  const Exit exit = place.run("wide.csv -s model.degree=10", AMORE_SANITIZED ? "true" : "ulimit -v 1000000");
  CHECK(exit.status == 2);
  CHECK_THAT(exit.err, Mentions("terms"));
}

TEST_CASE("A fit that is interrupted or killed resumes to the same bits") {
  const Workplace& place = hopper();
  const std::string job =
      "small/data.csv -s train.recipe=paper -s train.steps=300 -s train.batch=4 -s train.device=cpu";
  if (!place.has("unbroken")) place.succeed(job + " -o unbroken");
  const int signal = GENERATE(SIGINT, SIGKILL);
  const std::string output = "broken-" + std::to_string(signal);

  // With a checkpoint at every chance, training is slow enough to be caught in the middle.
  const pid_t process = place.start(job + " -s train.checkpoint_seconds=0 -o " + output);
  CHECK(eventually([&] { return place.read(".err").find("train...") != std::string::npos; }));
  CHECK(eventually([&] { return place.has(output + "/checkpoint.bin"); }));
  kill(process, signal);
  CHECK(place.wait(process).status == (signal == SIGINT ? 1 : 128 + SIGKILL));
  CHECK_FALSE(place.has(output + "/model.json"));

  place.succeed(job + " -o " + output);
  for (const char* file : {"/model.json", "/segments.csv", "/loss.csv"}) {
    CAPTURE(file);
    CHECK((place.read(output + file) == place.read(std::string("unbroken") + file)));
  }
  CHECK(place.contents(output).size() == place.contents("unbroken").size());
}

}  // namespace
}  // namespace amore::testing
