#include "models/model/model_file.hpp"

#include <cmath>
#include <nlohmann/json.hpp>
#include <numbers>

#include "core/error.hpp"
#include "core/io/input.hpp"
#include "core/json.hpp"
#include "core/random.hpp"
#include "models/forecast/simulate.hpp"
#include "models/inference/segment.hpp"
#include "models/model/text.hpp"
#include "tests/catch.hpp"

namespace amore {
namespace {

/// Written by the first release. It must never be renewed: it stands for the files that users hold.
std::string first_format() { return read_file(AMORE_ROOT "/tests/tools/fixtures/format-1.json"); }

/// The same for format 2: an angle, and a spring with a latent state, feedthrough, a held input and a smooth one.
std::string second_format() { return read_file(AMORE_ROOT "/tests/tools/fixtures/format-2.json"); }

Model with_change(const std::string& text, const char* place, const Json& value) {
  Json json = Json::parse(text);
  json[Json::json_pointer(place)] = value;
  return parse_model(json.dump(), "model.json");
}

Model awkward_model(bool feedthrough = false) {
  const Library library({"a\"b */", "x*y", "θ"}, {.degree = 3, .functions = {"cos"}, .terms = {"θ/(1+θ)"}});
  Model model = blank_model(library, 2, 3);
  model.latent = feedthrough ? 1 : 0;
  set_feedthrough(model, feedthrough);
  Random random(1);
  const auto fill = [&](std::span<double> values) {
    for (double& value : values)
      value = random.below(3) == 0 ? 0 : random.normal() * std::exp(random.uniform(-600, 600));
  };
  for (Mode& mode : model.modes) {
    for (Matrix* table : {&mode.coefficients, &mode.standard_error, &mode.inclusion}) fill(table->flat());
    fill(mode.first_mean);
  }
  model.modes[0].standard_error(0, 0) = INFINITY;
  model.switching.logits(0, 1) = -INFINITY;
  model.switching.network = {{1, 2, 3}, {0.1, 0.2, 0.3}, {{Matrix(3, 9), std::vector(9, 1.0 / 3)}}};
  fill(model.switching.network.layers[0].weight.flat());
  model.integrator = {.scheme = Integrator::Scheme::euler, .between = {Between::hold}};
  model.modes[1].substeps = 4;
  model.noisy = true;
  model.time_step = 1e-9 / 3;
  return model;
}

/// The pointers to every value in a document, but for the later items of long lists.
void collect_places(const Json& value, const Json::json_pointer& place, std::vector<Json::json_pointer>& places) {
  places.push_back(place);
  if (value.is_array() && !value.empty()) collect_places(value[0], place / 0, places);
  if (!value.is_object()) return;
  for (const auto& [key, member] : value.items()) collect_places(member, place / key, places);
}

Dataset drop_from(double height) {
  Dataset data{.states = {"l", "v"}, .values = Matrix(3, 2), .time = {0, 1, 2}, .series = {{.length = 3}}};
  data.values(0, 0) = height;
  return data;
}

/// Three rows for the model of second_format(), with a = 3, y = 1.5, u = 1 and w = 0 in the first.
Dataset driven_rows() {
  Dataset data{.states = {"a", "y"},
               .inputs = {"u", "w"},
               .values = Matrix(0, 4),
               .time = {0, 0.5, 1},
               .series = {{.length = 3}}};
  data.values.append_row(std::vector<double>{3, 1.5, 1, 0});
  for (int row = 1; row < 3; ++row) data.values.append_row(std::vector<double>{NAN, NAN, 1, 0});
  return data;
}

TEST_CASE("A model reloads to the bit, whatever its names and magnitudes") {
  const int format = GENERATE(1, 2);
  Model model = awkward_model(format == 2);
  if (format == 2) {
    model.wraps = {{-1.0 / 3, 1e-7 / 3}};
    model.integrator.between = {Between::smooth};
  }
  CHECK(Json::parse(model_text(model))["format"] == format);
  const Model loaded = parse_model(model_text(model), "model.json");
  CHECK(loaded.library.variables() == model.library.variables());
  for (std::size_t k = 0; k < model.modes.size(); ++k) {
    CHECK(loaded.modes.at(k).coefficients == model.modes[k].coefficients);
    CHECK(loaded.modes[k].standard_error == model.modes[k].standard_error);
    CHECK(loaded.modes[k].inclusion == model.modes[k].inclusion);
    CHECK(loaded.modes[k].substeps == model.modes[k].substeps);
  }
  CHECK(loaded.switching.logits == model.switching.logits);
  CHECK(loaded.switching.network.layers.at(0).weight == model.switching.network.layers[0].weight);
  CHECK(loaded.time_step == model.time_step);
  CHECK(loaded.latent == model.latent);
  CHECK(loaded.wrap(0).low == model.wrap(0).low);
  CHECK(loaded.wrap(0).period == model.wrap(0).period);
  CHECK(loaded.integrator.between == model.integrator.between);
  CHECK((model_text(loaded) == model_text(model)));
}

TEST_CASE("A model of format 1 keeps its meaning") {
  const Model model = parse_model(first_format(), "format-1.json");
  REQUIRE(model.modes.size() == 2);
  CHECK(equation_text(model, 0, 1) == "dv/dt = -1");
  CHECK(equation_text(model, 1, 1) == "dv/dt = 11 - 10 l");
  for (const Mode& mode : model.modes) CHECK(mode.substeps == 2);
  // From rest at l = 2 the hopper falls as 2 - t^2 / 2, and lands at t = sqrt(2).
  const Simulation run = simulate(model, drop_from(2), {}).front();
  CHECK(run.states(1, 0) == Approx(1.5).epsilon(1e-4));
  CHECK(run.events.at(0).time == Approx(std::sqrt(2.0)).epsilon(2e-3));
}

TEST_CASE("A model of format 2 keeps its meaning") {
  const Model model = parse_model(second_format(), "format-2.json");
  CHECK(model.latent == 1);
  CHECK(model.integrator.between == std::vector{Between::hold, Between::smooth});
  CHECK(equation_text(model, 0, 4) == "recorded y = y + 0.5 u");
  // The angle turns at 2. Less its feedthrough y starts at 1, and at rest, so it swings as cos(2 t).
  const Simulation run = simulate(model, driven_rows(), {}).front();
  CHECK(run.states(2, 0) == Approx(5 - 2 * std::numbers::pi));
  CHECK(run.states(2, 1) == Approx(std::cos(2.0) + 0.5).epsilon(1e-6));
  CHECK(run.states(2, 2) == Approx(-2 * std::sin(2.0) - 1).epsilon(1e-6));
}

TEST_CASE("A model is written as format 1 just when that can hold it") {
  const auto written = [](const Model& model) { return Json::parse(model_text(model)); };
  Model model = blank_model(Library({"x", "x_dot", "u", "w"}, {.degree = 1}), 2, 1);
  model.latent = 1;
  model.modes[0].coefficients(0, 2) = 1;
  model.integrator.between = {Between::hold, Between::hold};
  model.wraps.resize(1);
  const Json plain = written(model);
  CHECK(plain["format"] == 1);
  CHECK(plain["velocities"] == 1);
  CHECK(plain["integrator"] == Json{{"scheme", "flow"}, {"substeps", 1}, {"hold_inputs", true}});
  CHECK_FALSE(plain.contains("latent"));
  const Model loaded = parse_model(plain.dump(), "model.json");
  CHECK(loaded.latent == 1);
  CHECK(loaded.integrator.between == model.integrator.between);

  SECTION("a latent state that is no velocity") { model.modes[0].coefficients(0, 3) = 1; }
  SECTION("two rules for the inputs") { model.integrator.between[1] = Between::linear; }
  SECTION("smooth inputs") { model.integrator.between = {Between::smooth, Between::smooth}; }
  SECTION("an angle") { model.wraps[0] = {0, 360}; }
  SECTION("feedthrough") {
    set_feedthrough(model, true);
    model.modes[0].coefficients(2, 3) = 1;
  }
  CHECK(written(model)["format"] == 2);
}

TEST_CASE("A damaged model of format 2 is refused, with the place of the fault") {
  const Json mode = Json::parse(second_format())["modes"][0];
  Json bare = mode;
  bare.erase("feedthrough");
  const auto [place, value, message] = GENERATE_COPY(table<std::string, Json, std::string>({
      {"/latent", 3, "latent"},
      {"/latent", 0, "modes[0].feedthrough.equations: expected 3 states"},
      {"/library/degree", 0, "library.degree"},
      {"/angles/z1", Json{{"low", 0}, {"period", 360}}, "angles.z1: not a recorded state"},
      {"/angles/a/period", 0, "angles.a.period"},
      {"/angles/a/low", "inf", "angles.a.low"},
      {"/integrator/between_samples/u", "cubic", "between_samples.u"},
      {"/integrator/between_samples/q", "hold", "between_samples.q: not an input"},
      {"/integrator/between_samples", Json::object(), "between_samples"},
      {"/modes/0/feedthrough/equations/y/q", 1, "feedthrough.equations.y.q"},
      {"/modes/1", bare, "feedthrough in every mode or in none"},
  }));
  CAPTURE(place);
  CHECK_THROWS_WITH(with_change(second_format(), place.c_str(), value), Mentions(message) && Mentions("damaged"));
}

TEST_CASE("A model of format 2 must say how many of its states are latent") {
  Json json = Json::parse(second_format());
  json.erase("latent");
  CHECK_THROWS_WITH(parse_model(json.dump(), "model.json"), Mentions("latent") && Mentions("damaged"));
}

TEST_CASE("A newer or damaged model is refused clearly") {
  const std::string text = first_format();
  const auto changed = [&](const char* place, const Json& value) { return with_change(text, place, value); };
  CHECK_THROWS_WITH(changed("/format", 3), Mentions("newer format") && Mentions("model.json"));
  CHECK_THROWS_WITH(changed("/modes/0/equations/v/q", 1), Mentions("modes[0].equations.v.q") && Mentions("damaged"));
  CHECK_THROWS_WITH(changed("/switching/stay/0/0", 1.5), Mentions("switching.stay"));
  CHECK_THROWS_WITH(changed("/noise/measurement_variance/0", 0), Mentions("measurement_variance[0]"));
  CHECK_THROWS_WITH(parse_model(text.substr(0, text.size() / 2), "model.json"), Mentions("damaged"));
  CHECK_THROWS_WITH(parse_model(R"({"task": "fit"})", "job.json"), Mentions("not a model"));
  CHECK_NOTHROW(changed("/a_later_addition", 1));
}

TEST_CASE("A model with any one value spoiled is refused, or else is safe to use") {
  const bool first = GENERATE(true, false);
  const Json whole = Json::parse(first ? first_format() : second_format());
  const Dataset data = first ? drop_from(2) : driven_rows();
  std::vector<Json::json_pointer> places;
  collect_places(whole, Json::json_pointer(), places);
  std::size_t refused = 0;
  for (const Json::json_pointer& place : places) {
    for (const Json& spoiled : {Json::array(), Json(-7)}) {
      Json json = whole;
      json[place] = spoiled;
      try {
        const Model model = parse_model(json.dump(), "model.json");
        CHECK(segment(model, data).modes.size() == 3);
        CHECK(simulate(model, data, {}).size() == 1);
      } catch (const InputError&) {
        ++refused;
      }
    }
  }
  CHECK(refused > places.size());
}

TEST_CASE("Equations are rounded for display, to the place of their errors") {
  const Library library({"l", "v"}, {.degree = 1, .terms = {"l-v"}});
  CHECK(sum_text(library, std::vector{11.0, -10.0, 1.0, 0.0}) == "11 - 10 l + v");
  CHECK(sum_text(library, std::vector{0.0, -1.0, 0.0, 2.0}) == "-l + 2 (l-v)");
  CHECK(sum_text(library, std::vector(4, 0.0)) == "0");
  CHECK(sum_text(library, std::vector{11.0234, 0.0, 1.0, 0.0}, std::vector{0.031, 0.0, 0.0, 0.0}) ==
        "(11.02 ± 0.03) + v");
}

}  // namespace
}  // namespace amore
