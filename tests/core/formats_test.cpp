// Binary formats, from files that are put together here byte by byte. HDF5 is tested from Python.
#include <limits>

#include "core/io/input.hpp"
#include "tests/catch.hpp"
#include "tests/core/reading.hpp"

namespace amore::testing {
namespace {

std::string mat_vector(const Numbers& elements, const std::string& name = "") {
  return mat_doubles(name, {static_cast<std::int32_t>(elements.size()), 1}, elements);
}

std::string mat_text(const std::string& name, const Texts& rows) {
  std::string characters;
  for (std::size_t j = 0; j < 24; ++j) {
    for (const std::string& row : rows) characters += j < row.size() ? row[j] : ' ';
  }
  return mat_matrix(4, name, {static_cast<std::int32_t>(rows.size()), 24}, mat_element(16, characters));
}

std::string mat_struct(const std::string& name, const Texts& fields, std::int32_t elements, const std::string& body) {
  std::string names;
  for (const std::string& field : fields) names += field + std::string(16 - field.size(), '\0');
  return mat_matrix(2, name, {1, elements}, bytes_of<std::int32_t>({0x40005, 16}) + mat_element(1, names) + body);
}

Recording read_mat(const std::string& variables, const DataSettings& settings = {}) {
  return read_as("a.mat", mat_file(variables), settings);
}

std::string zipped(const std::map<std::string, std::string>& members) {
  const Scratch scratch;
  write_zip(scratch / "a.zip", {members.begin(), members.end()});
  return read_file(scratch / "a.zip");
}

/// Style 1 is a date and a time, 2 a duration, and 3 a number with a unit. The shared strings are "t" and "x".
std::string xlsx(const std::map<std::string, std::string>& sheets) {
  std::map<std::string, std::string> members{
      {"xl/strings.xml", "<sst><si><t>t</t><rPh><t>tee</t></rPh></si><si><r><t>x</t></r></si></sst>"},
      {"xl/styles.xml",
       R"(<s><numFmt numFmtId="164" formatCode="[h]:mm:ss"/><numFmt numFmtId="165" formatCode="[Red]0.0 &quot;days&quot;"/>)"
       R"(<cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/>)"
       R"(<xf numFmtId="164"/><xf numFmtId="165"/></cellXfs></s>)"}};
  std::string listed,
      related = R"(<R Type="a/sharedStrings" Target="strings.xml"/><R Type="a/styles" Target="styles.xml"/>)";
  for (const auto& [name, rows] : sheets) {
    listed += fmt::format(R"(<x:sheet name="{0}" r:id="{0}"/>)", name);
    related += fmt::format(R"(<R Id="{0}" Type="a/worksheet" Target="/xl/{0}.xml"/>)", name);
    members["xl/" + name + ".xml"] = rows.starts_with("<!") ? rows : "<sheetData>" + rows + "</sheetData>";
  }
  members["xl/workbook.xml"] = "<workbook>" + listed + "</workbook>";
  members["xl/_rels/workbook.xml.rels"] = "<Rs>" + related + "</Rs>";
  return zipped(members);
}

std::string sheet_rows(int style, const Numbers& times) {
  std::string rows = R"(<row r="3"><c r="B3" t="s"><v>0</v></c><c t="s"><v>1</v></c></row>)";
  for (int i = 0; const double time : times)
    rows += fmt::format(R"(<row><c r="B" s="{}"><v>{}</v></c><c><v>{}.125</v></c></row>)", style, time, ++i);
  return rows;
}

TEST_CASE("MATLAB's own bytes are never fitted, and its objects are named") {
  const std::string handle = mat_matrix(16, "f", {1, 1}, mat_struct("", {"a"}, 1, mat_vector({1})));
  const std::string hidden = mat_matrix(9, "", {1, 64}, mat_element(2, std::string(32, '\1') + std::string(32, '\7')));
  CHECK_THROWS_WITH(read_mat(handle + hidden), Mentions("'f' (a MATLAB object") && Mentions("writetable"));
  const std::string file = handle + mat_vector({1.5, 0.5, 2.5}, "x") + hidden;
  CHECK(rows_of(read_mat(file)) == "0 1.5; 1 0.5; 2 2.5");
  CHECK_THAT(warnings_of(read_mat(file)), Mentions("left out 'f'"));
  CHECK(rows_of(read_mat(file, {.array = "x"})) == "0 1.5; 1 0.5; 2 2.5");
}

TEST_CASE("the elements of struct and cell arrays are series, unless each is one sample") {
  const std::string runs = mat_struct("run", {"t", "x"}, 3,
                                      mat_vector({0, 2}) + mat_vector({1.5, 0.5}) + mat_vector({}) + mat_vector({}) +
                                          mat_vector({0, 1, 3}) + mat_vector({2.5, 4.5, 3.5}));
  CHECK(rows_of(read_mat(runs)) == "0 1.5; 2 0.5 | 0 2.5; 1 4.5; 3 3.5");
  CHECK_THAT(warnings_of(read_mat(runs)), Mentions("no samples: 'run(2).t'"));
  CHECK(rows_of(read_mat(runs, {.array = "run(3)"})) == "0 2.5; 1 4.5; 3 3.5");

  const std::string cells = mat_matrix(1, "y", {1, 2}, mat_vector({1.5, 0.5, 2.5}) + mat_vector({4.5, 3.5, 5.5}));
  const std::string times = mat_matrix(1, "t", {1, 2}, mat_vector({0, 1, 2}) + mat_vector({0, 2, 4}));
  CHECK(rows_of(read_mat(cells + times, {.array = "y"})) == "0 1.5; 1 0.5; 2 2.5 | 0 4.5; 2 3.5; 4 5.5");
  CHECK_THAT(warnings_of(read_mat(cells)), Mentions("data.axes"));
  CHECK(rows_of(read_mat(cells, {.axes = {"state", "time"}})) == "0 1.5 4.5; 1 0.5 3.5; 2 2.5 5.5");

  std::string samples;
  for (const double t : {0.0, 1.0, 3.0}) samples += mat_vector({t}) + mat_vector({2.5 - t * t, 0.5 - t});
  CHECK(rows_of(read_mat(mat_struct("log", {"t", "p"}, 3, samples))) == "0 2.5 0.5; 1 1.5 -0.5; 3 -6.5 -2.5");
}

TEST_CASE("Simulink's signals take their labels, and what is not read is said") {
  const std::string signals = mat_struct("", {"values", "label"}, 2,
                                         mat_vector({1.5, 0.5, 2.5}) + mat_text("", {"speed"}) +
                                             mat_doubles("", {2, 1, 3}, {9, 8, 7, 6, 8, 9}) + mat_text("", {""}));
  const Recording read = read_mat(mat_struct("out", {"time", "signals"}, 1, mat_vector({0, 1, 3}) + signals));
  CHECK(read.data.states == Texts{"out.signals(2)1", "out.signals(2)2", "speed"});
  CHECK(rows_of(read) == "0 9 8 1.5; 1 7 6 0.5; 3 8 9 2.5");

  Numbers wave(40);
  for (std::size_t i = 0; i < wave.size(); ++i) wave[i] = 0.5 + static_cast<double>(i * i % 17);
  const Recording beside_gains = read_mat(mat_doubles("K", {2, 2}, {1, 2, 3, 5}) + mat_vector(wave, "x"));
  CHECK(beside_gains.data.states == Texts{"x"});
  CHECK_THAT(describe(beside_gains), Mentions("Not read: 'K' (2 x 2)"));
  CHECK_THAT(
      warnings_of(read_mat(mat_doubles("y", {20, 2}, wave) + mat_vector({wave.begin(), wave.begin() + 20}, "u"))),
      Mentions("left out 'u'"));
  CHECK_THROWS_WITH(read_mat(mat_doubles("y", {2'000'000'000, 2}, {1})), Mentions("the limit is"));
}

TEST_CASE("a Modelica result's states are the variables with a derivative, and aliases keep their sign") {
  const auto result = [](double column) {
    return mat_text("Aclass", {"Atrajectory", "1.1", "", "binNormal"}) +
           mat_text("name", {"Time", "m.v", "m.der(v)", "h", "der(h)", "g", "w"}) +
           mat_text("description", {"", "Speed [m/s|km/h]", "", "", "", "", ""}) +
           mat_doubles("dataInfo", {7, 2}, {0, 2, 2, 2, 2, 1, 2, 1, 2, 3, 4, 2, 2, column}) +
           mat_doubles("data_2", {3, 4}, {0, 1, 2, 1.5, 0.5, 2.5, 7, 9, 8, 4.5, 3.5, 5.5});
  };
  const Recording read = read_mat(result(-2));
  CHECK(read.data.states == Texts{"m.v", "h"});
  CHECK(rows_of(read) == "0 1.5 4.5; 1 0.5 3.5; 2 2.5 5.5");
  CHECK_THAT(describe(read), Mentions("'m.v' in m/s,") && Mentions("'w'"));
  CHECK(rows_of(read_mat(result(-2), {.states = {"w"}})) == "0 -1.5; 1 -0.5; 2 -2.5");
  CHECK_THROWS_WITH(read_mat(result(5)), Mentions("damaged"));
}

TEST_CASE("NumPy's dates and durations keep their unit, and NaT is an empty cell") {
  const auto read = [](const std::string& type, const std::vector<std::int64_t>& ticks) {
    return read_as("a.npz",
                   zipped({{"when.npy", npy(type, "3,", bytes_of(ticks))},
                           {"note.npy", npy("|O", "3,", "pickled")},
                           {"x.npy", npy("<f8", "3,", bytes_of(Numbers{1.5, 0.5, 2.5}))}}),
                   {.time = "when"});
  };
  CHECK(read("<M8[ms]", {-500, 0, 1250}).data.time == Numbers{0, 0.5, 1.75});
  CHECK(read("<M8[10m]", {0, 1, 3}).data.time == Numbers{0, 600, 1800});
  CHECK(
      read("<M8[ns]", {1'700'000'000'000'000'001, 1'700'000'000'000'000'003, 1'700'000'000'000'000'009}).data.time[2] ==
      Approx(8e-9));
  CHECK(read("<M8[M]", {649, 650, 651}).data.time == Numbers{0, 29, 60});
  CHECK(read("<m8[us]", {0, 500'000, 2'000'000}).data.time == Numbers{0, 0.5, 2});
  const Recording gap = read("<M8[D]", {19'753, std::numeric_limits<std::int64_t>::min(), 19'755});
  CHECK(rows_of(gap) == "0 1.5; 0 nan; 2 2.5");
  CHECK(gap.keys[0].text(0) == "2024-01-31");
  CHECK_THAT(warnings_of(gap), Mentions("'note' (of type '|O'"));
  CHECK_THROWS_WITH(read("<M8[s]", {0, 1, 1LL << 60}), Mentions("element 2"));
}

TEST_CASE("a WAV file has its rate in the header, and is scaled to 1") {
  const std::string file = "RIFF" + bytes_of<std::uint32_t>({48}) + "WAVEfmt " +
                           bytes_of<std::uint32_t>({16, 0x20001, 4, 16, 0x100004}) + "data" +
                           bytes_of<std::uint32_t>({12}) + bytes_of<std::int16_t>({16384, -32768, 0, 8192, 4096, 0});
  CHECK(rows_of(read_as("a.wav", file)) == "0 0.5 -1; 0.25 0 0.25; 0.5 0.125 0");
  CHECK(warnings_of(read_as("a.wav", file)).empty());
  CHECK_THAT(warnings_of(read_as("a.wav", file.substr(0, file.size() - 4))), Mentions("shorter than its header"));
  CHECK_THROWS_WITH(read_as("a.wav", file.substr(0, 20)), Mentions("cannot be read"));
}

TEST_CASE("a sheet is read like text, with its dates by their style") {
  const auto read = [](const std::string& rows) { return read_as("a.xlsx", xlsx({{"run", rows}}), {.decimal = ","}); };
  CHECK(rows_of(read(sheet_rows(3, {0, 1.25}))) == "0 1.125; 1.25 2.125");
  const Recording dated = read(sheet_rows(1, {45322.5, 45323}));
  CHECK(dated.data.states == Texts{"x"});
  CHECK(dated.data.time == Numbers{0, 43200});
  CHECK(dated.keys[0].text(0) == "2024-01-31 12:00:00");
  CHECK(read(sheet_rows(2, {0.5, 1.75})).data.time == Numbers{0, 108000});
  const std::string rows = sheet_rows(0, {0, 1});
  CHECK_THROWS_WITH(read(rows + R"(<row r="9"><c r="B"><v>2</v></c><c t="inlineStr"><is><t>oops</t></is></c></row>)"),
                    Mentions("line 9, column 'x': 'oops'"));
  CHECK_THAT(warnings_of(read(rows + R"(<row><c r="B"><v>2</v></c><c><f>A1</f></c></row>)")),
             Mentions("without their values"));
}

TEST_CASE("a workbook of several tables asks which, and one that would be huge is refused") {
  const std::string both = xlsx({{"cold", sheet_rows(0, {0, 1})}, {"warm", sheet_rows(0, {0, 2})}, {"blank", ""}});
  CHECK_THROWS_WITH(read_as("a.xlsx", both), Mentions("data.array") && Mentions("one of 'cold', 'warm'"));
  CHECK(read_as("a.xlsx", both, {.array = "warm"}).data.time == Numbers{0, 2});
  CHECK_THROWS_WITH(read_as("a.xlsx", both, {.array = "wram"}), Mentions("did you mean 'warm'"));
  const std::string with_notes =
      xlsx({{"about", "<row><c><v>7</v></c></row>"}, {"run", sheet_rows(0, {0, 1, 2, 3, 4, 5})}});
  CHECK_THAT(warnings_of(read_as("a.xlsx", with_notes)), Mentions("left out 'about'"));

  CHECK_THROWS_WITH(read_as("a.xlsx", xlsx({{"s", R"(<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>)"}})),
                    Mentions("the limit is"));
  CHECK_THROWS_WITH(read_as("a.xlsx", xlsx({{"s", R"(<!DOCTYPE a [<!ENTITY e "1">]><a/>)"}})), Mentions("DTD"));
  CHECK_THROWS_WITH(read_as("a.xlsx", xlsx({{"s", "<row>"}})), Mentions("damaged"));
}

}  // namespace
}  // namespace amore::testing
