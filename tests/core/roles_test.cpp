// Clocks, counters and likelihoods, under names that give nothing away; and long tables.
#include <cmath>
#include <functional>

#include "core/random.hpp"
#include "tests/catch.hpp"
#include "tests/core/reading.hpp"

namespace amore::testing {
namespace {

std::string table_of(const std::string& header, const std::function<std::string(int)>& row, int rows = 300) {
  std::string text = header + '\n';
  for (int i = 0; i < rows; ++i) text += row(i) + '\n';
  return text;
}

/// Whether a column that goes so, beside a time in steps of about 0.1 and one state, is taken for a state.
bool is_state(const std::function<double(int, double)>& value) {
  const Recording read = read_text(table_of("t,x,y,q", [&](int i) {
    const double t = 0.1 * i + 0.02 * std::sin(i);
    return fmt::format("{},{},{},{}", t, 300 + 50 * std::sin(t), 200 + 50 * std::cos(t), value(i, t));
  }));
  const bool kept = read.data.states.size() == 3;
  CHECK(kept == (warnings_of(read).find("'q'") == std::string::npos));
  return kept;
}

TEST_CASE("counters, clocks, stamps and likelihoods are told by how they behave") {
  Random random(1);
  CHECK_FALSE(is_state([](int i, double) { return 511 + i + i / 40; }));
  CHECK_FALSE(is_state([](int i, double) { return (i + 9) % 16; }));
  CHECK_FALSE(is_state([](int i, double) { return i / 15; }));
  CHECK_FALSE(is_state([](int, double t) { return std::round(1000 * t + 5200); }));
  CHECK_FALSE(is_state([](int, double t) { return t / 3600; }));
  CHECK_FALSE(is_state([](int, double t) { return std::fmod(t, 7.3); }));
  CHECK_FALSE(is_state([](int, double t) { return std::floor(1.7e9 + t); }));
  CHECK_FALSE(is_state([&](int, double t) { return 1.7e12 + 1000 * t + 30 * random.uniform(); }));
  CHECK_FALSE(is_state([&](int, double) { return 1 - std::pow(random.uniform(), 20); }));
}

TEST_CASE("measurements that resemble them stay states") {
  Random random(2);
  CHECK(is_state([](int, double t) { return 5 * t; }));
  CHECK(is_state([](int, double t) { return t + std::sin(t / 2); }));
  CHECK(is_state([](int, double t) { return std::abs(std::fmod(t, 6) - 3); }));
  CHECK(is_state([](int i, double) { return 20 + i / 15; }));
  CHECK(is_state([](int, double t) { return std::round(40 * std::sin(t / 4)); }));
  CHECK(is_state([](int, double t) { return 1 - std::exp(-t); }));
  CHECK(is_state([&](int, double t) { return 0.5 + 0.3 * std::sin(t) + 0.1 * random.uniform(); }));
  CHECK(is_state([](int, double t) { return 2.4e9 + 1e3 * std::sin(t); }));
  CHECK(is_state([](int i, double) { return i % 11 == 0 ? 12.03 : 12.06; }));
  CHECK(read_text(table_of("t,x", [](int i) { return fmt::format("{0}.5,{0}.5", i); })).data.states == Texts{"x"});
}

TEST_CASE("the fraction of a second is no state, however seldom it is sampled") {
  const double step = GENERATE(0.13, 1.7);
  const Recording read = read_text(table_of("t,x,a,b", [&](int i) {
    return fmt::format("{},{},{:.0f},{:.0f}", step * i, std::sin(i), std::floor(1.7e9 + step * i),
                       1e9 * std::fmod(step * i, 1));
  }));
  CHECK(read.data.states == Texts{"x"});
}

TEST_CASE("the time is the clock that runs throughout") {
  const auto with_pause = [](int pause) {
    return table_of("n,time,x,total", [=](int i) {
      return fmt::format("{},{},{},{}", i, i % 100 * 0.5, std::sin(i / 9.0), i * 0.5 + std::floor(i / 100.0) * pause);
    });
  };
  const Recording steps = read_text(with_pause(0));
  CHECK(steps.time_column == "total");
  CHECK(steps.data.series.size() == 1);
  CHECK(steps.data.states == Texts{"x"});
  const Recording runs = read_text(with_pause(600));
  CHECK(runs.time_column == "time");
  CHECK(runs.data.series.size() == 3);
  CHECK(runs.data.states == Texts{"x"});
  CHECK(read_text(with_pause(0), {.time = "time"}).data.series.size() == 3);

  // A step of over half a day must not pass for midnight.
  CHECK(read_text(
            table_of(
                "Time,Sum,x", [](int i) { return fmt::format("{}:00:00,{}:00:00,{}", i % 20, i, std::sin(i)); }, 60))
            .data.time.back() == 59 * 3600);
  CHECK(read_text(table_of("trial,t,x,wall", [](int i) {
          return fmt::format("{},{}.5,{},{}.5", i / 100, i % 100, std::sin(i), i);
        })).time_column == "t");
  const Recording fine = read_text(table_of("timestamp,TestTime,x", [](int i) {
    return fmt::format("2024-01-31 10:{:02}:{:02},{},{}", i * 4 / 5 / 60, i * 4 / 5 % 60, 0.8 * i, std::sin(i));
  }));
  CHECK(fine.time_column == "TestTime");
}

TEST_CASE("every order of a long table gives a column for each signal") {
  const std::string text = GENERATE(values<std::string>({
      "tag,time,value\nflow,0,1.5\nflow,1,2.5\nflow,2,0.5\nlevel,0,7\nlevel,2,9\n",
      "time,what,value,unit,quality\n0,flow,1.5,L,good\n0,level,7,m,good\n1,flow,2.5,L,good\n2,level,9,m,bad\n2,flow,0."
      "5,L,good\n",
      "entity_id,state,time\nflow,0.5,2\nflow,2.5,1\nflow,1.5,0\nlevel,9,2\nlevel,unavailable,1\nlevel,7,0\n",
      "row,TagName,t,Avg\n1,flow,0,1.5\n2,level,0,7\n3,flow,1,2.5\n4,flow,2,0.5\n5,level,2,9\n",
  }));
  CAPTURE(text);
  const Recording read = read_text(text, {.signal = text.starts_with("row") ? "tagname" : ""});
  CHECK(rows_of(read) == "0 1.5 7; 1 2.5 nan; 2 0.5 9");
  CHECK(read.data.states.size() == 2);
  CHECK(read.data.states[1].starts_with("level"));
}

TEST_CASE("a long table's tags are series, and its further numbers are columns") {
  std::string text = "#group,false,false,false,true,true\n,table,_time,_value,_field,room\n";
  for (int block = 0; block < 4; ++block) {
    for (int t = 0; t < 3; ++t)
      text += fmt::format(",{},{},{}.5,{},{}\n", block, t, 10 * block + t * t, block / 2 ? "b" : "a",
                          block % 2 ? "east" : "west");
    text += "\n#datatype,long,long,double,string,string\n";
  }
  const Recording rooms = read_text(text);
  CHECK(rooms.series_column == "room");
  CHECK(rooms.data.states == Texts{"a", "b"});
  CHECK(rows_of(rooms) == "0 0.5 20.5; 1 1.5 21.5; 2 4.5 24.5 | 0 10.5 30.5; 1 11.5 31.5; 2 14.5 34.5");
  CHECK(rows_of(read_text(text, {.states = {"b"}, .inputs = {"a"}})).starts_with("0 20.5 0.5"));

  const Recording home = read_text(
      "entity_id,state,time,inside\nsun,1.5,0\nsun,off,1\nsun,2.5,2\nheater,on,0.5,20.5\nheater,off,1.5,21.25\n");
  CHECK(home.data.states == Texts{"sun", "heater.inside"});
  CHECK_THAT(warnings_of(home), Mentions("line 3: 'off' is not a number"));
  CHECK(read_text("t,u,variable,value\n0,0.5,a,1\n1,0.25,a,2\n2,2.5,a,0\n0,0.5,b,3\n1,0.25,b,5\n2,2.5,b,0\n")
            .data.states == Texts{"u", "a", "b"});
}

TEST_CASE("a table that may be long or not names the key for the other reading") {
  const std::string rows = "A,0,1.5\nA,1,2.5\nB,0,3.5\nB,1,0.5\n";
  CHECK_THAT(warnings_of(read_text("k,t,x\n" + rows)), Mentions("data.signal"));
  CHECK(rows_of(read_text("k,t,x\n" + rows, {.signal = "k"})) == "0 1.5 3.5; 1 2.5 0.5");
  CHECK_THAT(warnings_of(read_text("k,t,value\n" + rows)), Mentions("data.series"));
  CHECK(read_text("k,t,value\n" + rows, {.series = "k"}).data.series.size() == 2);
  CHECK(read_text("tag,t,value\n" + rows, {.states = {"value"}}).data.series.size() == 2);
  CHECK(read_text("phase,t,value\nup,0,1.5\nup,1,2.5\ndown,2,0.5\ndown,3,0.25\n").data.states == Texts{"value"});
  CHECK_THROWS_WITH(read_text(fmt::format("tag,t,value\n{0}{0}", rows)), Mentions("line 6") && Mentions("data.series"));
  CHECK_THROWS_WITH(read_text("tag,t,value\n" + rows, {.signal = "tga"}), Mentions("did you mean 'tag'"));
}

}  // namespace
}  // namespace amore::testing
