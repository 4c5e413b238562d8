#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#include <zlib.h>

#include <bit>
#include <cmath>
#include <csignal>

#include "core/io/encoding.hpp"
#include "core/io/input.hpp"
#include "core/io/output.hpp"
#include "core/random.hpp"
#include "core/recording/recording.hpp"
#include "tests/catch.hpp"
#include "tests/core/reading.hpp"

namespace amore {
namespace {

using namespace testing;
using Doubles = std::vector<double>;

Doubles values_of(const Recording& recording) {
  return {recording.data.values.flat().begin(), recording.data.values.flat().end()};
}

TEST_CASE("a glob or list of files gives a series for each, matched by column name") {
  const Scratch scratch;
  scratch.write("day [1]/run10.csv", "X;T\n5,5;0\n6,5;1\n");
  const auto second = scratch.write("day [1]/run2.csv", "t,x,y\n0,1.5,1\n1,2.5,2\n");
  const Recording recording = read_recording({.paths = {scratch / "day [1]/run*.csv"}});
  CHECK(values_of(recording) == Doubles{1.5, 2.5, 5.5, 6.5});
  CHECK(recording.data.series.size() == 2);
  CHECK(recording.keys[0].text(2) == "run10.csv");

  CHECK_THROWS_WITH(read_recording({.paths = {scratch / "day [1]/*"}, .states = {"y"}}),
                    Mentions("run10.csv: no column 'y'"));
  CHECK_THROWS_WITH(read_recording({.paths = {second, scratch.write("bad.csv", "t,x\n0,1\n1,no\n")}}),
                    Mentions("bad.csv, line 3"));
  CHECK_THROWS_WITH(read_recording({.paths = {scratch.write("s.csv", "t,x\ns,V\n0,1\n"),
                                              scratch.write("ms.csv", "t,x\nms,V\n0,1\n")}}),
                    Mentions("is in 'ms', but in 's'"));
  CHECK_THROWS_WITH(read_recording({.paths = {scratch / "*.tsv"}}), Mentions("no file matches"));
  CHECK_THROWS_WITH(read_recording({.paths = {scratch / "day [1]/run2.cvs"}}), Mentions("did you mean 'run2.csv'"));
  CHECK_THROWS_WITH(read_recording({.paths = {scratch / "day [1]"}}), Mentions("is a folder"));
}

TEST_CASE("gzip is unpacked, and refused if cut short") {
  const Scratch scratch;
  const auto path = scratch / "run.gz";
  gzFile file = gzopen(path.c_str(), "wb");
  gzputs(file, "t,x\n0,1.5\n1,2.5\n");
  gzclose(file);
  CHECK(values_of(read_recording({.paths = {path}})) == Doubles{1.5, 2.5});
  std::filesystem::resize_file(path, std::filesystem::file_size(path) - 10);
  CHECK_THROWS_WITH(read_recording({.paths = {path}}), Mentions("cut short"));
}

TEST_CASE("NumPy arrays are read along the stated axes") {
  const Scratch scratch;
  const auto read = [&](const std::string& bytes, DataSettings settings) {
    settings.paths = {scratch.write("a.npy", bytes)};
    return read_recording(settings);
  };
  const std::string cube = bytes_of(Doubles{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12});
  const DataSettings stated{.states = {"l", "v"}, .dt = 0.5, .axes = {"series", "time", "state"}};
  const Recording rows = read(npy("<f8", "2, 3, 2", cube), stated);
  CHECK(values_of(rows) == Doubles{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12});
  CHECK(rows.data.time == Doubles{0, 0.5, 1, 0, 0.5, 1});
  CHECK(values_of(read(npy("<f8", "2, 3, 2", cube, true), stated)) == Doubles{1, 7, 3, 9, 5, 11, 2, 8, 4, 10, 6, 12});
  CHECK(values_of(read(npy("<f4", "2, 3", bytes_of<float>({0, 0.5, 1, 7, 5, 6})), {})) == Doubles{7, 5, 6});
  CHECK(values_of(read(npy(">i2", "2,", "\x01\x02\xFF\xFE"), {})) == Doubles{258, -2});

  CHECK_THROWS_WITH(read(npy("<f8", "2, 3, 2", cube), {}), Mentions("data.axes") && Mentions("2 x 3 x 2"));
  CHECK_THROWS_WITH(read(npy("<f8", "13,", cube), {}), Mentions("cut short"));
  CHECK_THROWS_WITH(read(npy("|O", "12,", cube), {}), Mentions("'|O'"));
  CHECK_THROWS_WITH(read(npy("<f8", "4000000000, 4000000000", cube), {}), Mentions("the limit is"));

  write_zip(scratch / "a.npz",
            {{"y.npy", npy("<f8", "2, 3, 2", cube)},
             {"t.npy", npy("<i8", "3,", bytes_of<std::int64_t>({1LL << 60, (1LL << 60) + 1, (1LL << 60) + 3}))},
             {"k.npy", npy("|u1", "2, 3", "\1\1\2\2\2\1")}});
  const Recording archive = read_recording({.paths = {scratch / "a.npz"}, .labels = "k", .axes = stated.axes});
  CHECK(values_of(archive) == values_of(rows));
  CHECK(archive.data.time == Doubles{0, 1, 3, 0, 1, 3});
  CHECK(archive.labels == std::vector{0, 0, 1, 1, 1, 0});
  write_zip(scratch / "a.ods", {{"content.xml", "<document/>"}});
  CHECK_THROWS_WITH(read_recording({.paths = {scratch / "a.ods"}}), Mentions("save the table as CSV"));
}

TEST_CASE("MATLAB arrays are read along the stated axes") {
  const Scratch scratch;
  const std::string blocks =
      mat_file(mat_doubles("t", {2, 1, 2}, {0, 0.5, 0, 0.25}) + mat_doubles("y", {2, 2, 2}, {1, 2, 3, 4, 5, 6, 7, 8}));
  DataSettings settings{
      .paths = {scratch.write("a.mat", blocks)}, .time = "t", .states = {"y"}, .axes = {"time", "state", "series"}};
  const Recording recording = read_recording(settings);
  CHECK(values_of(recording) == Doubles{1, 3, 2, 4, 5, 7, 6, 8});
  CHECK(recording.data.time == Doubles{0, 0.5, 0, 0.25});
  CHECK_THROWS_WITH(read_recording({.paths = settings.paths}), Mentions("data.array") && Mentions("'y' (2 x 2 x 2)"));
  scratch.write("a.mat", blocks.substr(0, blocks.size() - 16));
  CHECK_THROWS_WITH(read_recording(settings), Mentions("cut short"));

  const std::string field_names =
      bytes_of<std::int32_t>({0x40005, 8}) + mat_element(1, std::string("x\0\0\0\0\0\0\0", 8));
  scratch.write("a.mat",
                mat_file(mat_doubles("time", {1, 3}, {0, 2, 3}) + mat_doubles("gain", {1, 1}, {9}) +
                         mat_matrix(2, "run", {1, 1}, field_names + mat_doubles("", {3, 1}, {1.5, 0.5, 2.5}))));
  const Recording vectors = read_recording({.paths = settings.paths});
  CHECK(vectors.data.states == std::vector<std::string>{"run.x"});
  CHECK(vectors.data.time == Doubles{0, 2, 3});
  CHECK(values_of(vectors) == Doubles{1.5, 0.5, 2.5});
}

TEST_CASE("a document is decoded from any usual encoding") {
  CHECK(decode_text("\xEF\xBB\xBFé€", "job") == "é€");
  CHECK(decode_text("\xE9\x80 é", "job") == "é€ é");
  CHECK(decode_text(std::string("\xFF\xFE\xE9\x00\xAC\x20", 6), "job") == "é€");
  CHECK(decode_text(std::string("\0\0\xFE\xFF\0\0\0\xE9", 8), "job") == "é");
}

TEST_CASE("written text stays text, and written numbers keep their bits") {
  std::string text;
  CsvWriter csv([&](std::string_view bytes) { text += bytes; });
  csv.text("a,\"b\"")
      .text("=1+1")
      .text(" @x")
      .text("-2.5")
      .text("-2+x")
      .text("a;=b")
      .number(NAN)
      .number(0.1F)
      .number(-7)
      .end_row();
  CHECK(text == "\"a,\"\"b\"\"\",'=1+1,\"' @x\",-2.5,'-2+x,\"a;=b\",,0.1,-7\n");
  Random random(3);
  for (int i = 0; i < 1000; ++i) {
    const auto number = std::bit_cast<double>(random.bits() & ~(std::uint64_t{1} << 62));
    text.clear();
    csv.number(number).end_row();
    REQUIRE(std::strtod(text.c_str(), nullptr) == number);
  }
}

TEST_CASE("results replace earlier ones together, or not at all") {
  const Scratch scratch;
  const auto model = scratch.write("out/model", "old model"), rows = scratch.write("out/rows", "old rows");
  const auto stale = scratch.write("out/stale", "old edges");
  const auto save = [&](bool commit) {
    OutputFiles files;
    files.write(model, "new model");
    files.write(rows, std::string(10000, 'r'));
    files.remove(stale);
    if (commit) files.commit();
  };
  const auto count_files = [&] { return std::distance(std::filesystem::directory_iterator(scratch / "out"), {}); };

  SECTION("a failed run or a full disk") {
    save(false);
    rlimit usual{};
    getrlimit(RLIMIT_FSIZE, &usual);
    const rlimit tight{1000, usual.rlim_max};
    const auto handler = std::signal(SIGXFSZ, SIG_IGN);
    std::string failure;
    setrlimit(RLIMIT_FSIZE, &tight);
    try {
      save(true);
    } catch (const std::system_error& error) {
      failure = error.what();
    }
    setrlimit(RLIMIT_FSIZE, &usual);
    std::signal(SIGXFSZ, handler);
    CHECK_THAT(failure, Mentions("cannot write " + rows.string()));
    CHECK(read_file(model) == "old model");
    CHECK(read_file(rows) == "old rows");
    CHECK(count_files() == 3);
  }
  SECTION("a whole run, after a killed one") {
    const pid_t killed = fork();
    if (killed == 0) {
      OutputFiles files;
      files.write(model, "left behind");
      _exit(0);
    }
    waitpid(killed, nullptr, 0);
    REQUIRE(count_files() == 4);
    save(true);
    CHECK(read_file(model) == "new model");
    CHECK(read_file(rows).size() == 10000);
    CHECK(count_files() == 2);
  }
  SECTION("a whole run, beside another machine's") {
    const auto busy = scratch.write("out/.amore-partial-on0123456789abcdef-2000000000-0", "");
    const auto old = scratch.write("out/.amore-partial-on0123456789abcdef-2000000001-0", "");
    std::filesystem::last_write_time(old, std::filesystem::last_write_time(old) - std::chrono::days(8));
    save(true);
    CHECK(std::filesystem::exists(busy));
    CHECK(!std::filesystem::exists(old));
  }
}

}  // namespace
}  // namespace amore
