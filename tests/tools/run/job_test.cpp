#include "tools/job/job.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <set>
#include <sstream>

#include "core/error.hpp"
#include "core/io/input.hpp"
#include "tests/catch.hpp"
#include "tools/job/keys.hpp"

namespace amore {
namespace {

Job job_of(std::string_view text) { return parse_job(text, "runs/job.json"); }

/// Latin-1 text as UTF-16.
std::string widened(std::string_view text, bool big_endian) {
  std::string bytes;
  for (const char c : text) bytes += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return bytes;
}

Json schema_of(const Json& schema, std::string_view key) {
  const std::size_t dot = key.find('.');
  const Json& entry = schema.at("properties").at(std::string(key.substr(0, dot)));
  return dot == key.npos ? entry : schema_of(entry, key.substr(dot + 1));
}

/// Whether the schema allows a plain value or a list. It knows the few keywords that ours uses for those.
bool allows(const Json& schema, const Json& value) {
  if (schema.contains("anyOf")) return allows(schema["anyOf"][0], value) || allows(schema["anyOf"][1], value);
  if (schema.contains("enum")) return std::count(schema["enum"].begin(), schema["enum"].end(), value) > 0;
  const std::string type = schema["type"];
  if (type == "array") {
    return value.is_array() &&
           std::all_of(value.begin(), value.end(), [&](const Json& item) { return allows(schema["items"], item); });
  }
  if (type == "string") return value.is_string() && value.get<std::string>().size() >= schema.value("minLength", 0U);
  if (type != "number" && type != "integer") return type == value.type_name();
  if (!value.is_number()) return false;
  const double x = value;
  return (type == "number" || x == std::floor(x)) && x >= schema.value("minimum", -1e300) &&
         x <= schema.value("maximum", 1e300) && x > schema.value("exclusiveMinimum", -1e300) &&
         x < schema.value("exclusiveMaximum", 1e300);
}

TEST_CASE("A job's keys reach their settings, with paths from the job's folder") {
  const Job job = job_of(R"j({
    "task": "fit", "threads": 1,
    "data": {"path": ["a.csv", "/data/b.csv"], "states": ["l", "v"], "inputs": "u", "dt": 0.5},
    "model": {"type": "amore-mio", "modes": 3, "degree": 4, "functions": ["sin"], "terms": "x/(1+x)", "order": 2},
    "train": {"recipe": "paper", "seed": 18446744073709551615, "steps": 2e4, "device": "cpu", "rate": null},
    "forecast": {"kind": "multi-step"}})j");
  CHECK(job.data.paths == std::vector<std::filesystem::path>{"runs/a.csv", "/data/b.csv"});
  CHECK(job.output == "runs/job-results");
  CHECK(job.data.inputs == std::vector<std::string>{"u"});
  CHECK(job.data.dt == 0.5);
  CHECK(job.fit.interacting);
  CHECK(job.fit.modes == 3U);
  CHECK(job.fit.library.degree == 4);
  CHECK(job.fit.library.terms == std::vector<std::string>{"x/(1+x)"});
  CHECK(job.fit.second_order);
  CHECK(job.fit.seed == UINT64_MAX);
  CHECK(job.fit.train.recipe == Recipe::paper);
  CHECK(job.fit.train.device == DeviceChoice::cpu);
  CHECK(job.fit.train.steps == 20000U);
  CHECK(job.fit.train.threads == 1);
  CHECK_FALSE(job.fit.train.rate);
  CHECK(job.forecast.kind == ForecastSettings::Kind::multi_step);
}

TEST_CASE("Rules go from the widest statement to the narrowest") {
  using Kind = TermRule::Kind;
  const std::vector<TermRule> rules =
      job_of(R"({"model": {"rules": [{"fix": {"v": 1.5}, "only": ["l"], "state": "l", "mode": 1},
                                     {"require": "1", "forbid": ["l^2"]}]}})")
          .fit.rules;
  const auto is = [&](std::size_t i, Kind kind, std::string_view term) {
    return rules.at(i).kind == kind && rules[i].term == term;
  };
  REQUIRE(rules.size() == 5);
  CHECK((is(0, Kind::forbid, "") && is(1, Kind::allow, "l") && is(2, Kind::fix, "v")));
  CHECK((rules[2].value == 1.5 && rules[2].mode == 1U && rules[2].state == "l"));
  CHECK((is(3, Kind::forbid, "l^2") && is(4, Kind::require, "1") && !rules[4].mode && rules[4].state.empty()));
}

TEST_CASE("A job means the same however an editor saved it") {
  const std::string latin = "{\"data\": {\"states\": [\"T \xB0\x43\"]}, \"model\": {\"degree\": 3}}";
  const std::string utf8 = R"({"data": {"states": ["T °C"]}, "model": {"degree": 3}})";
  const std::vector<std::string> savings{utf8,
                                         "\xEF\xBB\xBF" + utf8,
                                         latin,
                                         "\xFF\xFE" + widened(latin, false),
                                         "\xFE\xFF" + widened(latin, true),
                                         widened(latin, false),
                                         R"({"Data": {"STATES": "T °C"}, "model.degree": 3.0})",
                                         ("// Mine, ]\r\n{\"$schema\": \"x\", \"data\": {\"states\": [\"T °C\",],}, /* "
                                          "} */\r\n\"model\": {\"degree\": 3},}\r\n")};
  for (const std::string& bytes : savings) {
    const Job job = job_of(bytes);
    CHECK(job.data.states == std::vector<std::string>{"T °C"});
    CHECK(job.fit.library.degree == 3);
  }
}

TEST_CASE("A wrong job is refused with the key or line, and the cause") {
  const auto [text, message] = GENERATE(table<std::string, std::string>({
      {R"({"model": {"degre": 2}})", "job.json: model.degre: unknown key; did you mean 'degree'?"},
      {R"({"modle": {}})", "did you mean 'model'?"},
      {R"({"degree": 2})", "did you mean 'model.degree'?"},
      {R"({"train": {"max_modes": 2}})", "did you mean 'model.max_modes'?"},
      {R"({"": {}})", "unknown key"},
      {R"({"model": {"degree": "two"}})", "model.degree: expected a whole number from 0 to 32, found \"two\""},
      {R"({"model": {"max_modes": 0}})", "model.max_modes: expected a whole number from 1"},
      {R"({"model": {"modes": -1}})", "found -1"},
      {R"({"model": {"functions": ["sin", "tan"]}})", "model.functions[1]: expected one of sin, cos"},
      {R"({"model": {"rules": [{"forbit": "l"}]}})", "model.rules[0].forbit: unknown key; did you mean 'forbid'?"},
      {R"({"model": {"rules": [{"state": "l"}]}})", "a rule needs"},
      {R"({"data": "a.csv"})", "data: expected an object"},
      {R"({"task": "fit", "task": "check"})", "appears twice"},
      {R"({"task": "fit", "TASK": "check"})", "given twice"},
      {"{\n\"task\": \"fit\"\n\"from\": 1}", "line 3"},
      {R"({"from": "C:\data\model.json"})", "write a path with /"},
      {R"({“task”: “fit”})", "straight double quotes"},
      {R"({'task': 'fit'})", "straight double quotes"},
      {R"({"data": {"dt": 1e999}})", "overflow"},
      {R"({"sweep": {"settings": {"model.degree": [1, 99]}}})", "sweep.settings.model.degree[1]"},
      {R"({"sweep": {"settings": {"data.time": ["t"]}}})", "a sweep varies"},
      {R"({"format": 1, "modes": []})", "this is a model"},
      {"", "unexpected end of input"},
      {"[1]", "expected an object"},
      {std::string(100000, '['), "nesting"},
  }));
  CAPTURE(text.substr(0, 80));
  CHECK_THROWS_AS(job_of(text), InputError);
  CHECK_THROWS_WITH(job_of(text), Mentions(message));
}

TEST_CASE("A key on the command line needs no quotes or brackets, and replaces the job's") {
  Job job = job_of(R"({"model": {"degree": 1}})");
  for (const char* assignment :
       {"model.degree=3", "data.states=l, v", "data.time=0", "data.separator=,", "report=false", "sweep.seeds=4,5",
        R"j(model.terms=["min(l,v)"])j", R"(train={"seed": 7})"}) {
    assign_key(job, assignment);
  }
  CHECK(job.fit.library.degree == 3);
  CHECK(job.data.states == std::vector<std::string>{"l", "v"});
  CHECK(job.data.time == "0");
  CHECK(job.data.separator == ",");
  CHECK_FALSE(job.report);
  CHECK(job.sweep.seeds == std::vector<std::uint64_t>{4, 5});
  CHECK(job.fit.library.terms == std::vector<std::string>{"min(l,v)"});
  CHECK(job.fit.seed == 7);
  CHECK_THROWS_WITH(assign_key(job, "degree"), Mentions("KEY=VALUE"));
}

TEST_CASE("The schema allows just what the parser takes") {
  const Json schema = Json::parse(job_schema());
  const Json probes = Json::parse(R"([-1, 0, 0.5, 1, 2, 3, 33, 513, 1e30, true, "", "sin", "auto", "c", "fit", ",",
                                      [], [0], ["sin"], ["time"], [true], {}])");
  Job job;
  for (const Key& key : job_keys(job)) {
    for (const Json& probe : probes) {
      bool taken = true;
      try {
        key.binding.read(JsonView(probe, "probe"));
      } catch (const InputError&) {
        taken = false;
      }
      CAPTURE(key.name, probe.dump());
      CHECK(taken == allows(schema_of(schema, key.name), probe));
    }
  }
}

TEST_CASE("The published schema is the program's") {
  INFO("Renew it with: build/bin/amore-run --schema > docs/job.schema.json");
  CHECK((read_file(AMORE_ROOT "/docs/job.schema.json") == job_schema()));
}

TEST_CASE("docs/jobs.md has a row for each key, with its choices, default and meaning, and no other rows") {
  const std::string page = read_file(AMORE_ROOT "/docs/jobs.md");
  std::istringstream lines(page.substr(page.find("\n## Keys")));
  std::set<std::string> rows;
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with("| `")) rows.insert(line);
  }
  const Json schema = Json::parse(job_schema());
  const auto code = [](const Json& value) {
    return '`' + (value.is_string() ? value.get<std::string>() : value.dump()) + '`';
  };
  Job job;
  for (const Key& key : job_keys(job)) {
    const Json entry = schema_of(schema, key.name);
    const Json item = entry.contains("anyOf") ? entry["anyOf"][1] : entry;
    std::string takes = item.value("type", "");
    for (const Json& choice : item.value("enum", Json::array())) takes += (takes.empty() ? "" : ", ") + code(choice);
    if (entry.contains("anyOf")) {
      takes =
          entry["anyOf"][0]["type"] == "array" ? fmt::format("list of {}", takes) : fmt::format("{}, or object", takes);
    }
    const std::string row = fmt::format("| `{}` | {} | {} | {} |", key.name, takes,
                                        entry.contains("default") ? code(entry["default"]) : "", key.help);
    INFO("The page needs: " << row);
    CHECK(rows.erase(row) == 1);
  }
  CHECK(rows == std::set<std::string>());
}

TEST_CASE("Every example job parses") {
  std::size_t jobs = 0;
  for (const auto& entry : std::filesystem::directory_iterator(AMORE_ROOT "/docs/examples")) {
    if (entry.path().extension() != ".json") continue;
    CHECK_NOTHROW(parse_job(read_file(entry.path()), entry.path()));
    ++jobs;
  }
  CHECK(jobs > 0);
}

}  // namespace
}  // namespace amore
