// Each task, with a model that has a latent state, feedthrough, an angle and a rule for each input.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "tests/tools/run/program.hpp"

namespace amore::testing {
namespace {

/// A folder with the model, and with driven.csv: its own run under steps of u and a sine of w.
const Workplace& driven() {
  static const Workplace place{};
  if (place.has("driven.csv")) return place;
  place.write("model.json", read_file(AMORE_ROOT "/tests/tools/fixtures/format-2.json"));
  std::vector<Cells> rows{{"t", "a", "y", "u", "w"}};
  for (int i = 0; i < 400; ++i) {
    rows.push_back({Json(0.05 * i).dump(), i == 0 ? "0" : "", i == 0 ? "1" : "", std::to_string(i / 25 % 3),
                    Json(std::sin(0.17 * i)).dump()});
  }
  place.write("drives.csv", Workplace::join(rows));
  place.succeed("-t simulate -f model.json drives.csv");
  const std::vector<Cells> run = place.table("drives-results/simulation.csv");
  REQUIRE(run.size() == rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) std::copy_n(run[i].begin(), 3, rows[i].begin());
  place.write("driven.csv", Workplace::join(rows));
  return place;
}

TEST_CASE("A simulation may start from the recorded states alone") {
  const Workplace& place = driven();
  const auto last_row = [&](const std::string& latent) {
    place.succeed(
        R"(-t simulate -f model.json -o run -s simulate.duration=1 -s 'simulate.start={"a":3,"y":1.5,"u":1,"w":0)" +
        latent + "}'");
    CHECK(place.table("run/simulation.csv").front() == Cells{"t", "a", "y", "z1", "mode"});
    return place.table("run/simulation.csv").back();
  };
  CHECK(std::stod(last_row("")[1]) == Approx(5 - 2 * std::numbers::pi));
  CHECK(std::stod(last_row("")[2]) == Approx(std::cos(2.0) + 0.5).epsilon(1e-6));
  CHECK(std::stod(last_row(R"(,"z1":1)")[2]) == Approx(std::cos(2.0) + std::sin(2.0) + 0.5).epsilon(1e-6));
}

TEST_CASE("Forecasts cover the recorded states, and score an angle the shorter way round") {
  const Workplace& place = driven();
  const std::string kind = GENERATE("one-step", "multi-step");
  const Exit exit =
      place.succeed("-t forecast -f model.json driven.csv -o ahead -s forecast.context=50 -s forecast.kind=" + kind);
  CHECK_THAT(exit.err, !Mentions("warning"));
  CHECK(place.table("ahead/forecast.csv").front() == Cells{"t", "a", "y", "a_lower", "a_upper", "y_lower", "y_upper"});
  const Json scores = place.json("ahead/scores.json")["states"];
  CHECK(scores["y"]["nmae"].get<double>() < 1e-3);
  CHECK(scores["a"]["nmae"].get<double>() < 1e-3);
  // The angle moves 0.1 in a step, and its mean size is a quarter of a turn.
  if (kind == "one-step") CHECK(scores["a"]["hold_nmae"].get<double>() == Approx(0.2 / std::numbers::pi).epsilon(0.05));
}

TEST_CASE("The filter follows the recorded states") {
  const Workplace& place = driven();
  const std::vector<Cells> rows = Workplace::split(place.succeed("-t filter -f model.json <driven.csv").out);
  const std::vector<Cells> data = place.table("driven.csv");
  REQUIRE(rows.size() == data.size());
  CHECK(rows.front() == Cells{"t", "mode", "p_0", "a_next", "y_next", "surprise"});
  CHECK(std::stod(rows[40][3]) == Approx(std::stod(data[41][1])).margin(1e-3));
  CHECK(std::stod(rows[40][4]) == Approx(std::stod(data[41][2])).margin(1e-2));
}

TEST_CASE("True equations score the latent states and the feedthrough") {
  const Workplace& place = driven();
  Json truth = place.json("model.json");
  const auto wrong_terms = [&] {
    place.write("truth.json", truth.dump());
    place.succeed("-t segment -f model.json driven.csv -o modes -s truth=truth.json");
    return place.json("modes/scores.json")["wrong_terms"].get<int>();
  };
  CHECK(wrong_terms() == 0);
  truth["modes"][0]["equations"]["z1"]["z1"] = -1;
  CHECK(wrong_terms() == 1);
  truth["modes"][0].erase("feedthrough");
  CHECK(wrong_terms() == 2);
}

TEST_CASE("A summary names the latent states, the angles and the inputs' rules") {
  CHECK_THAT(driven().succeed("-t export -f model.json -o code").out,
             Mentions("recorded y = y + 0.5 u") && !Mentions("recorded a") && Mentions("no column holds: z1.") &&
                 Mentions("a (-3.14159 to 3.14159)") && Mentions("between samples: u (hold), w (smooth)."));
}

TEST_CASE("A check names the latent states and the angles, and refuses a rule for no input") {
  const std::string check = "-t check driven.csv -s data.inputs=u,w -s model.latent=1 -s model.degree=1";
  CHECK_THAT(driven().succeed(check).out,
             Mentions("6 terms for each of 3 equations") && Mentions("holds: z1.") && Mentions("a (-3.14159"));
  const Exit exit = driven().run(check + R"( -s 'data.between_samples={"v": "hold"}')");
  CHECK(exit.status == 2);
  CHECK_THAT(exit.err, Mentions("'v', which is not an input"));
}

TEST_CASE("A sweep finds the latent state, and fits again if the inputs' rule changes") {
  const Workplace& place = driven();
  const std::string sweep =
      "-t sweep driven.csv -o sweep -s data.states=y -s data.inputs=u,w -s model.degree=1 -s model.modes=1 "
      R"(-s 'sweep.settings={"model.latent": [0, 1]}' -s )";
  place.succeed(sweep + R"('data.between_samples={"u": "hold", "w": "smooth"}')");
  CHECK(place.table("sweep/sweep.csv").at(1).at(1) == "1");
  CHECK(place.json("sweep/model.json")["integrator"]["between_samples"] == Json{{"u", "hold"}, {"w", "smooth"}});
  place.succeed(sweep + R"('data.between_samples={"u": "hold", "w": "linear"}')");
  CHECK(place.json("sweep/model.json")["integrator"]["between_samples"] == Json{{"u", "hold"}, {"w", "linear"}});
}

}  // namespace
}  // namespace amore::testing
