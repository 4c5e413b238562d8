#include "core/recording/recording.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <sstream>

#include "core/error.hpp"
#include "core/recording/live.hpp"
#include "tests/catch.hpp"
#include "tests/core/reading.hpp"

namespace amore {
namespace {

using namespace std::string_literals;
using namespace testing;

std::string keys_of(const Recording& recording) {
  std::string text;
  CsvWriter csv([&](std::string_view bytes) { text += bytes; });
  recording.write_key_names(csv);
  csv.end_row();
  for (std::size_t row = 0; row < recording.data_row.size(); ++row) {
    recording.write_keys(csv, row);
    csv.end_row();
  }
  return text;
}

std::string as_utf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t c : text) {
    bytes += static_cast<char>(big_endian ? c >> 8 : c);
    bytes += static_cast<char>(big_endian ? c : c >> 8);
  }
  return bytes;
}

Numbers times_of(const Texts& stamps, const DataSettings& settings = {}) {
  std::string text = "date;x\n";
  for (std::size_t i = 0; i < stamps.size(); ++i) text += fmt::format("{};{}.5\n", stamps[i], i * i);
  return read_text(text, settings).data.time;
}

TEST_CASE("every way of saving a table gives the same rows") {
  const std::string text = GENERATE(values<std::string>({
      "t,x,y\n0,1.5,-1234.5\n0.5,2.25,3\n1,0.125,4\n",
      "\xEF\xBB\xBFt,x,y\r\n0,1.5,-1234.5\r\n0.5,2.25,3\r\n1,0.125,4",
      "t,x,y\r0,1.5,-1234.5\r0.5,2.25,3\n1,0.125,4\r\r\n\x1A",
      as_utf16(u"\uFEFFt\tx\ty\r\n0\t1.5\t−1234.5\r\n0.5\t2.25\t3\r\n1\t0.125\t4\r\n", false),
      as_utf16(u"t,x,y\n0,1.5,-1234.5\n0.5,2.25,3\n1,0.125,4\n", true),
      "t;x;y\n0.000;1,5;-1,2345E+03\n5,0E-01;2,25;3\n1;0,125;4\n",
      "t;x;y\n0;1,5;-1.234,5\n0,5;2,25;3\n1;0,125;4\n",
      "t\tx\ty\r\n\0Sekunden\t( mV )\t( mV )\r\n\0"s + "0\t1,5\t-1\u00A0234,5\r\n0,5\t2,25\t3\r\n1\t0,125\t4\r\n",
      "\"t\",\"x\",\"y\"\n\"0\",\"1,5\",\"-1234,5\"\n\"0,5\",\"2,25\",\"3\"\n\"1\",\"0,125\",\"4\"\n",
      "t, x, y\n0, +1.5, \"(1,234.5)\"\n.5, 2.25, ３\n1., 1.25D-1, 4\n",
      "T | X | Y\n---|---|---\n0 | 1.5 | 1234.5-\n0.5 | 2.25 | 3\n1 | 0.125 | 4\n",
      "# t x y\n  0   1.5  -1234.5\n0.5  2.25\t3\n# paused\n  1 0.125 4 \n",
      "Run 7 of 9\nt (s) x (m) y (m)\n0 1.5 -1234.5\n0.5 2.25 3\n1 0.125 4\n",
      "sep=:\nt:x:y\n0:1.5:-1234.5\n0.5:2.25:3\n1:0.125:4\n",
      "#Scope\n#Rate: 2 Hz, Phase: 0 \xB0\n\nt (s),x (V),y (V)\n0,1.5,-1234.5\n0.5,2.25,3\n1,0.125,4\n",
      "Report,,\nPoints,3,\nDate,2024-01-31,\n,,\nt,x,y\n(ms),(V),(V)\n\n0,1.5,-1234.5\n0.5,2.25,3\n1,0.125,4\n",
      "3\n1,2,3\nt,x,y\n0,1.5,-1234.5\n0.5,2.25,3\n1,0.125,4\n",
      ",mass A,\nt,x,y,,\n0,1.5,-1234.5,,\n,,,,\n0.5,2.25,3,,\n  \n1,0.125,4,,\nTotal,3.875,-1227.5,,\n",
      "\"t\n(s)\",x,y,note\n0,1.5,-1234.5,\"a,\"\"b\"\"\nc\"\n0.5,2.25,3,5\" pipe\n1,0.125,4\n",
      "```csv\nt,x,y\n0,1.5,-1234.5\nt,x,y\n0.5,2.25,3\n1,0.125,4\n```\n",
      "t,x,y\n0,1.5,-1234.5\n0.5,2.25,3\n1,0.125,4\n1.5,0.2",
      ",t,x,y\n0,0,1.5,-1234.5\n1,0.5,2.25,3\n2,1,0.125,4\n",
      "\"t\" \"x\" \"y\"\n\"1\" 0 1.5 -1234.5\n\"2\" 0.5 2.25 3\n\"3\" 1 0.125 4\n",
      "X,x,y,Start,Increment,\nSequence,Volt,Volt,-1e0,5e-01\n2,1.5,-1234.5,\n3,2.25,3,\n4,0.125,4,\n",
      "t,x,y\n1,0.125,4\n0.5,2.25,3\n0,1.5,-1234.5\n",
      "0,1.5,-1234.5\n0.5,2.25,3\n1,0.125,4\n",
  }));
  CAPTURE(text);
  CHECK(rows_of(read_text(text)) == "0 1.5 -1234.5; 0.5 2.25 3; 1 0.125 4");
  const Recording named = read_text(text, {.states = {"x", "y"}});
  CHECK(rows_of(named) == "0 1.5 -1234.5; 0.5 2.25 3; 1 0.125 4");
  CHECK(named.data.states == Texts{"x", "y"});
}

TEST_CASE("a long file reads the same across buffer ends, in any encoding and with any line ends") {
  std::string text = "t,x\r\n";
  for (int i = 0; i < 20000; ++i) text += fmt::format("{},{}.25\r\n", i, i % 977);
  const std::string bytes = GENERATE(false, true) ? as_utf16(std::u16string(text.begin(), text.end()), false) : text;
  const Dataset data = read_text(bytes).data;
  REQUIRE(data.rows() == 20000);
  int wrong = 0;
  for (int i = 0; i < 20000; ++i) wrong += data.time[i] != i || data.values(i, 0) != i % 977 + 0.25;
  CHECK(wrong == 0);
  CHECK_THROWS_WITH(read_text(text + "20000,oops\r\n20001,1\r\n"), Mentions("line 20002, column 'x': 'oops'"));
}

TEST_CASE("names keep their letters in any code page, and match in any case") {
  const Recording guessed = read_text("t,H\xF6he\n0,1.5\n1,2.5\n");
  CHECK(guessed.data.states == Texts{"Höhe"});
  CHECK_THAT(warnings_of(guessed), Mentions("data.encoding"));
  CHECK(read_text("t,\xD2\xEE\xEA\n0,1.5\n1,2.5\n", {.states = {"ток"}, .encoding = "cp1251"}).data.states ==
        Texts{"ток"});
  CHECK(read_text("t,HO\u0308HE [m]\n0,1.5\n1,2.5\n", {.states = {"höhe"}}).data.states == Texts{"höhe"});
  CHECK(read_text(",hip,,knee,\nt,x,y,x,y\n0,1,2,3,4\n1,5,6,7,8\n").data.states ==
        Texts{"hip x", "hip y", "knee x", "knee y"});
  CHECK(read_text("t,x,x\n0,1,2\n1,5,6\n").data.states == Texts{"x", "x_3"});
  CHECK(read_text("Trial,one\n\nh,m\n3.5,1.5\n1.5,0.5\n").data.states == Texts{"h", "m"});
}

TEST_CASE("an ambiguous table names the key that settles it") {
  const std::string tabs = "t\tx\n0\t21,345\n1\t21,512\n";
  CHECK_THROWS_WITH(read_text(tabs), Mentions("line 2") && Mentions("21.345 or 21345") && Mentions("data.decimal"));
  CHECK(rows_of(read_text(tabs, {.decimal = ","})) == "0 21.345; 1 21.512");
  CHECK(rows_of(read_text(tabs, {.decimal = "."})) == "0 21345; 1 21512");
  CHECK_THROWS_WITH(read_text("t;x\n0,5;1.200\n1,5;7\n"), Mentions("data.decimal"));

  CHECK_THROWS_WITH(read_text("x\n1,5\n2,25\n"), Mentions("data.separator"));
  CHECK(rows_of(read_text("x\n1,5\n2,25\n", {.dt = 0.5, .separator = ";"})) == "0 1.5; 0.5 2.25");

  const std::string overload = "t,x\n0,OVER\n1,2.5\n2,-9999\n3,1.5\n";
  CHECK_THROWS_WITH(read_text(overload), Mentions("line 2, column 'x': 'OVER'") && Mentions("data.missing"));
  CHECK(rows_of(read_text(overload, {.missing = {"OVER", "-9999"}})) == "0 nan; 1 2.5; 2 nan; 3 1.5");

  const Recording numbered = read_text("0,100\n9,9\n0,1.5\n1,2.5\n", {.time = "0", .header_line = 1, .first_line = 3});
  CHECK(numbered.data.states == Texts{"100"});
  CHECK(rows_of(numbered) == "0 1.5; 1 2.5");
}

TEST_CASE("a wrong table is refused with the place and the cause") {
  const std::string good = "time,height\n0,1.5\n1,2.5\n";
  CHECK_THROWS_WITH(read_text(" \n"), Mentions("run.csv: the file is empty"));
  CHECK_THROWS_WITH(read_text("t,x\n"), Mentions("no rows of numbers"));
  CHECK_THROWS_WITH(read_text("t,x,y\n0,1,2\n\n1,2\n2,3,4\n"), Mentions("line 4: 2 cells where the table has 3"));
  CHECK_THROWS_WITH(read_text("t,x\n0,1\n1,2,5\n2,3\n"), Mentions("line 3: 3 cells where the table has 2"));
  CHECK_THROWS_WITH(read_text(good, {.states = {"hieght"}}), Mentions("did you mean 'height'"));
  CHECK_THROWS_WITH(read_text(good, {.time = "time", .states = {"time"}}), Mentions("already has a role"));
  CHECK_THROWS_WITH(read_text("t,x (m),x (ft)\n0,1,2\n", {.states = {"x"}}), Mentions("could be any of"));
  CHECK_THROWS_WITH(read_text("t,x,y\n0,,1\n1,,2\n", {.states = {"x"}}), Mentions("column 'x' is empty"));
  CHECK_THROWS_WITH(read_text("t,x\n0,1\n0,2\n0,4\n", {.time = "t"}), Mentions("never advances"));
  CHECK_THROWS_WITH(read_text(good, {.encoding = "klingon"}), Mentions("unknown encoding"));
  CHECK_THROWS_WITH(read_text(std::string(5'000'000, '1')), Mentions("bytes in a line"));
  CHECK_THROWS_WITH(read_text("1" + std::string(30'000, ',')), Mentions("columns; the limit"));
}

TEST_CASE("dates and clock times become the time since the first row") {
  CHECK(times_of({"2024-02-28", "2024-03-01"}) == Numbers{0, 2});
  CHECK(times_of({"20240228", "20240301"}) == Numbers{0, 2});
  CHECK(times_of({"28.02.2024", "01.03.2024"}) == Numbers{0, 2});
  CHECK(times_of({"2/1/24", "2/28/24"}) == Numbers{0, 27});
  CHECK(times_of({"28-Feb-2024", "Fri, March 1, 2024"}) == Numbers{0, 2});
  CHECK(times_of({"2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00"}) == Numbers{0, 0.5});
  CHECK(times_of({"1/2/2024 11:59 AM", "1/2/2024 12:01 PM"}) == Numbers{0, 120});
  CHECK(times_of({"23:59:59,75", "00:00:00,25"}) == Numbers{0, 0.5});
  CHECK(times_of({"59:59.5", "00:01.0"}) == Numbers{0, 1.5});
  CHECK(times_of({"0 days 23:00:00", "1 days 01:00:00"}) == Numbers{0, 7200});
  CHECK(read_text("Date Time x\n2024-01-01 10:00:00 1.5\n2024-01-03 10:00:01 2.5\n").data.time == Numbers{0, 172801});

  CHECK_THROWS_WITH(times_of({"01/02/2024", "02/02/2024"}), Mentions("line 3") && Mentions("data.date_order"));
  CHECK(times_of({"01/02/2024", "02/02/2024"}, {.date_order = "dmy"}) == Numbers{0, 1});
  CHECK(times_of({"01/02/2024", "02/02/2024"}, {.date_order = "mdy"}) == Numbers{0, 31});
  CHECK_THROWS_WITH(times_of({"2023-02-27", "2023-02-28", "2023-02-29"}), Mentions("line 4"));
}

TEST_CASE("time since an epoch keeps every digit of its steps") {
  CHECK(times_of({"1700000000000000001", "1700000000000000034"}) == Numbers{0, 33});
  CHECK(times_of({"1700000000.000000001", "1700000000.000000034"})[1] == Approx(33e-9).epsilon(1e-12));
  CHECK(times_of({"1700000000.01", "1700000000.02"})[1] == Approx(0.01).epsilon(1e-12));
  CHECK(keys_of(read_text("t,x\n1700000000000000001,1.5\n1700000000000000002,2.5\n")) ==
        "t\n1700000000000000001\n1700000000000000002\n");
}

TEST_CASE("rounded stamps are spread, and events are left alone") {
  std::string logger = "t,x\n", video = "t,x\n", events = "t,x,v\n", slips = "t,x\n";
  for (int i = 0; i < 400; ++i) {
    logger += fmt::format("{},{}\n", (i + 7) / 10, std::sin(i / 50.0));
    video += fmt::format("{:.2e},{}\n", 8 + i * 0.0101, std::sin(i / 50.0));
    const int held = i - (i + 1) / 10;
    events += fmt::format("{},{},{}\n", held, std::sin(held / 50.0), std::cos(i));
    slips += fmt::format("{},{}\n", i % 10 == 5 ? i - 1 : i, std::sin(i / 50.0));
  }
  const Numbers seconds = read_text(logger).data.time, frames = read_text(video).data.time;
  for (int i = 1; i < 400; ++i) {
    REQUIRE(seconds[i] - seconds[i - 1] == Approx(0.1).epsilon(0.02));
    REQUIRE(frames[i] - frames[i - 1] == Approx(0.0101).epsilon(0.1));
  }
  CHECK(read_text(logger, {.repeated_times = "events"}).data.time[1] == 0);
  CHECK(read_text(events).data.time[9] == 8);
  CHECK(read_text(slips).data.time[5] == 4);
}

TEST_CASE("roles are inferred, and what is left out is said") {
  std::string text = "id,trial,Time [s],T,x,der(x),gain,mode,valve,remark,spare\n";
  for (int i = 0; i < 40; ++i) {
    text += fmt::format("{},{},{},{},{},{},9.81,{},{},fine,\n", i, i / 20, i % 20 * 0.5, 20 + std::sin(i), std::cos(i),
                        -std::sin(i), i % 3, i / 8 % 2);
  }
  const Recording recording = read_text(text);
  CHECK(recording.time_column == "Time [s]");
  CHECK(recording.series_column == "trial");
  CHECK(recording.data.states == Texts{"T", "x"});
  CHECK(recording.labels.empty());
  CHECK(recording.data.known_modes.empty());
  CHECK_THAT(describe(recording),
             Mentions("'id' (row numbers), 'der(x)' (a derivative), 'gain' (constant), 'mode' (labels") &&
                 Mentions("'valve' (only 2 values") && Mentions("'remark' (text), 'spare' (empty)"));

  CHECK(read_text("k,t,x\nA,0,1.5\nA,1,2.5\nB,0,3.5\nB,1,0.5\n").series_column == "k");
  CHECK(read_text("t,k,x\n0,7,1.5\n0,9,2.5\n1,7,3.5\n1,9,0.5\n").series_column == "k");
  CHECK(read_text("t,run,x\n0,0,1.5\n1,1,2.5\n2,0,3.5\n3,1,0.5\n").series_column.empty());
  const Recording timeless = read_text("T,p\n21.5,1.5\n20.5,2.5\n22.5,0.5\n");
  CHECK(rows_of(timeless) == "0 21.5 1.5; 1 20.5 2.5; 2 22.5 0.5");
  CHECK_THAT(warnings_of(timeless), Mentions("data.dt"));
}

TEST_CASE("interleaved and unsorted rows are arranged, and map back to the input") {
  const Recording recording =
      read_text("series,object,t,x,mode\n007,a,1,1,up\n7,a,0,2,\n007,=b,0,3,down\n007,a,0,4,up\n007,=b,1,5,none\n",
                {.states = {"x"}, .labels = "mode"});
  CHECK(rows_of(recording) == "0 4; 1 1 | 0 3; 1 5 | 0 2");
  CHECK(recording.data_row == std::vector<std::uint32_t>{1, 4, 2, 0, 3});
  CHECK(recording.data.series[1].scene == 0);
  CHECK(recording.data.series[2].scene == 1);
  CHECK(recording.label_names == Texts{"down", "none", "up"});
  CHECK(recording.labels == std::vector{2, 2, 0, 1, -1});
  CHECK(keys_of(recording) == "series,object,t\n007,a,1\n7,a,0\n007,'=b,0\n007,a,0\n007,'=b,1\n");

  CHECK(rows_of(read_text("t,x\n0,1.5\n1,2.5\n2,3.5\n0,4.5\n1,5.5\n")) == "0 1.5; 1 2.5; 2 3.5 | 0 4.5; 1 5.5");
  CHECK(rows_of(read_text("t,x\n0,1.5\n1,2.5\n3,3.5\n2,4.5\n4,5.5\n")) == "0 1.5; 1 2.5; 2 4.5; 3 3.5; 4 5.5");
  CHECK_THROWS_WITH(read_text("t,x\n2,1.5\n0,2.5\n1,3.5\n2,4.5\n1,5.5\n0,6.5\n"), Mentions("data.series"));
  CHECK(read_text("t,x,m\n0,1.5,10\n1,2.5,-1\n2,0.5,9\n", {.known_modes = "m"}).data.known_modes ==
        std::vector{1, -1, 0});
}

TEST_CASE("empty cells keep their rows and the time axis") {
  const Recording gaps = read_text("series,t,x,y\n1,0,1.5,NaN\n1,1,#DIV/0!,1.5\n1,,2.5,2.5\n,3,3.5,inf\n1,4,4.5,0.5\n");
  CHECK(rows_of(gaps) == "0 1.5 nan; 1 nan 1.5; 1 nan nan; 1 nan nan; 4 4.5 0.5");
  CHECK(gaps.empty_cells == 3);
  CHECK_THAT(warnings_of(gaps), Mentions("line 4") && Mentions("2 rows"));
  CHECK(rows_of(read_text("series,t,x\nA,0,1.5\n,1,2.5\nB,0,3.5\n,1,4.5\n")) == "0 1.5; 1 2.5 | 0 3.5; 1 4.5");

  std::string future = "t,u,x\n0,1,1.5\n";
  for (int i = 1; i < 100; ++i) future += fmt::format("{},1,\n", i);
  const Dataset data = read_text(future, {.states = {"x"}, .inputs = {"u"}}).data;
  CHECK(data.rows() == 100);
  CHECK(data.values(0, 0) == 1.5);
  CHECK(std::isnan(data.values(99, 0)));
  CHECK(data.values(99, 1) == 1);
}

TEST_CASE("columns in memory are read like a file's") {
  Table table{.columns = {Column("t"), Column("x", {1.5, HUGE_VAL})}};
  table.columns[0].add_integer(1'700'000'000'000'000'001);
  CHECK_THROWS_WITH(make_recording(table, {}), Mentions("'x' has 2 rows"));
  table.columns[0].add_integer(1'700'000'000'000'000'003);
  CHECK(rows_of(make_recording(table, {.states = {"x"}})) == "0 1.5; 2 nan");
}

TEST_CASE("a live stream is read no further than the row returned") {
  const std::string first = "# logger\nRate;2\nseries;time;y;x\nA;10:00:00;1,5;2\n";
  std::istringstream stream(first + "B;10:00:01;;3\nB;10:00:02;oops;3\n");
  LiveReader reader(stream, "standard input", {.states = {"x", "y"}});
  CHECK(reader.key_names() == Texts{"series", "time"});
  Sample a, b;
  REQUIRE(reader.next(a));
  CHECK(stream.tellg() == std::ssize(first));
  CHECK(a.values == Numbers{2, 1.5});
  REQUIRE(reader.next(b));
  CHECK(b.keys == Texts{"B", "10:00:01"});
  CHECK(b.time == 1);
  CHECK(b.series != a.series);
  CHECK(std::isnan(b.values[1]));
  CHECK_THROWS_WITH(reader.next(b), Mentions("standard input, line 6"));

  std::istringstream bare("0.5 1 2\n");
  LiveReader unnamed(bare, "standard input", {.states = {"x"}, .inputs = {"u"}});
  REQUIRE(unnamed.next(a));
  CHECK(a.time == 0.5);
  CHECK(a.values == Numbers{1, 2});
  CHECK_FALSE(unnamed.next(a));
}

}  // namespace
}  // namespace amore
