// The layouts in which instruments and programs write text.
#include <fmt/core.h>

#include "core/names.hpp"
#include "tests/catch.hpp"
#include "tests/core/reading.hpp"

namespace amore::testing {
namespace {

std::string lvm(const std::string& segments) {
  return "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2024/01/31\n***End_of_Header***\t\n\t\n" +
         segments;
}

TEST_CASE("tabs part the cells of a table whose cells hold blanks") {
  const Recording read = read_text(
      "Tested\t01/31/2024 1:00:00 PM\n\nClock\tStage\tU\tLogged\n"
      " 0d 23:59:59.50\tStep 1\t1.5\t01/31/2024 1:00:00 PM\n 1d 00:00:01.00\tStep 2\t2.5\t01/31/2024 1:00:02 PM\n");
  CHECK(read.data.states == Texts{"U"});
  CHECK(rows_of(read) == "0 1.5; 1.5 2.5");
  CHECK(rows_of(read_text("t\tx y\n0\t1.5 2.5\n1\t3.5 0.5\n")) == "0 1.5 2.5; 1 3.5 0.5");
}

TEST_CASE("a marker's name spans the columns of its axes, and the metadata above gives no names") {
  const Recording read = read_text(
      "PathFileType\t4\t(X/Y/Z)\tstep.trc\nDataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\tOrigDataRate\tA\tB\n"
      "2.0\t2.0\t2\t2\tmm\t2.0\t1\t2\nFrame#\tTime\tHeel\t\t\tToe\n\t\tX1\tY1\tZ1\tX2\tY2\tZ2\n\n"
      "1\t0.0\t1.5\t2.5\t3.5\t4.5\t5.5\t6.5\n2\t0.5\t0.5\t0.5\t0.5\t0.5\t0.5\t0.5\n",
      {.states = {"Heel Z", "Toe X"}});
  CHECK(rows_of(read) == "0 3.5 4.5; 0.5 0.5 0.5");
}

TEST_CASE("rows may leave off their empty cells, but a row that lost one is refused") {
  const std::string wide = "3,1.5,7.5\n4,2.5,8.5\n5,0.5,9.5\n6,1.5,6.5\n";
  const Recording read = read_text("t,x,y\n0,1.5\n1,2.5\n2,3.5\n" + wide);
  CHECK(rows_of(read).starts_with("0 1.5 nan; 1 2.5 nan; 2 3.5 nan; 3 1.5 7.5"));
  CHECK_THAT(warnings_of(read), Mentions("line 2") && Mentions("only 2 cells"));
  CHECK_THROWS_WITH(read_text("t,x,y\n0,1.5\n1,2.5,3.5\n2,3.5\n" + wide), Mentions("line 2: 2 cells"));
}

TEST_CASE("LabVIEW files take their time from the header, from one column, or from one for each channel") {
  const std::string header =
      "Channels\t2\t\t\nY_Unit_Label\tV\tA\t\nX0\t1,0\t1,0\t\nDelta_X\t0,500\t0,500\t\n***End_of_Header***\n";
  const std::string names = "X_Value\tu\ti\tComment\n";
  const Recording implied = read_text(lvm(header + names + "\t1,500\t2,5\n\t3,5\t4,5\tbump\n"));
  CHECK(implied.data.states == Texts{"u", "i"});
  CHECK(rows_of(implied) == "1 1.5 2.5; 1.5 3.5 4.5");
  CHECK_THAT(describe(implied), Mentions("'i' in A") && Mentions("'Comment' (text)"));

  const std::string rows = "0\t1.5\t2.5\n3\t3.5\t4.5\n";
  CHECK(rows_of(read_text(lvm(fmt::format("{0}{1}{2}\n{0}{1}{2}", header, names, rows)))) ==
        "0 1.5 2.5; 3 3.5 4.5 | 0 1.5 2.5; 3 3.5 4.5");
  CHECK(rows_of(read_text(lvm("X_Value\tu\tX_Value\ti\n0\t1.5\t0\t2.5\n1\t3.5\t2\t4.5\n2\t5.5\t\t\n"))) ==
        "0 1.5 2.5; 1 3.5 nan; 2 5.5 4.5");
  CHECK_THROWS_WITH(read_text(lvm(names + "\t1.5\t2.5\n")), Mentions("line 8") && Mentions("data.dt"));
  CHECK_THROWS_WITH(read_text(lvm(names + rows + "4\toops\t1\n")), Mentions("line 10, column 'u'"));
  CHECK_THAT(warnings_of(read_text(lvm(fmt::format("X_Dimension\tFrequency\n{}{}", names, rows)))),
             Mentions("'Frequency'"));
}

TEST_CASE("a Tektronix file's settings name its samples, and are no data") {
  const auto file = [](const std::string& second_time) {
    return "Record Length,4,Points,-1e-3,0.5,,Record Length,4,Points,-1e-3,5.5\n"
           "Sample Interval,1e-3,s,0,1.5,,Sample Interval,1e-3,s," +
           second_time +
           ",6.5\n"
           "Source,CH3,,1e-3,0.25,,Source,MATH,,1e-3,4.5\nVertical Units,V,,2e-3,1,,Vertical Units,W,,2e-3,7\n";
  };
  const Recording read = read_text(file("0"));
  CHECK(read.data.states == Texts{"CH3", "MATH"});
  CHECK(rows_of(read) == "-0.001 0.5 5.5; 0 1.5 6.5; 0.001 0.25 4.5; 0.002 1 7");
  CHECK_THROWS_WITH(read_text(file("5e-4")), Mentions("line 2") && Mentions("'MATH' has other times"));
  CHECK_THROWS_WITH(read_text("Record Length,3,Points,0,1.5\nSample Interval,1,s,1,2.5\nSource,CH1,,oops,0.5\n"),
                    Mentions("line 3") && Mentions("'oops'"));
}

TEST_CASE("a Vicon export takes its time from its frames and the rate of its section") {
  const std::string text =
      "Devices\n200\n,,Plate\nFrame,Sub Frame,Mx\n,,N.mm\n1,0,1.5\n1,1,2.5\n2,0,0.5\n2,1,3.5\n\n"
      "Trajectories\n100\n,,Heel,,Toe,\nFrame,Sub "
      "Frame,X,Y,X,Y\n,,mm,mm,mm,mm\n1,0,1.5,2.5,3.5,4.5\n2,0,0,0,0,oops\n3,0,1,1,1,1\n";
  CHECK_THROWS_WITH(read_text(text), Mentions("data.array") && Mentions("'Devices', 'Trajectories'"));
  const Recording devices = read_text(text, {.array = "devices"});
  CHECK(devices.data.states == Texts{"Mx"});
  CHECK(rows_of(devices) == "0 1.5; 0.005 2.5; 0.01 0.5; 0.015 3.5");
  CHECK_THROWS_WITH(read_text(text, {.array = "Trajectories"}), Mentions("line 17, column 'Toe Y'"));
}

TEST_CASE("every way of printing pairs gives the same rows") {
  const std::string text = GENERATE(values<std::string>({
      "x:1.5,top y:-2\nx:0.25,top y:3\nx:4,top y:0.5\n",
      "Booting v1.2\nBaud: 9600\nx: 1.5V, top y: -2%\nx: 0.25V, top y: 3%\nready\nx: 4V, top y: 0.5%\nx: 1",
      "x = 1.5 V  top y = -2 m/s\nx = 0.25 V  top y = 3 m/s\nx = 4 V  top y = 0.5 m/s\n",
      "x=1.5 top y=-2\nx=2.5e-1 top y=+3\nx=4 top y=.5\n",
      "x: 1,5; top y: -2\nx: 0,25; top y: 3\nx: 4; top y: 0,5\n",
      ">x:1.5\n>top y:-2\n>x:0.25\n>top y:3\n>x:4\n>top y:0.5\n",
      "10:00:00.0 -> x: 1.5\ttop y: -2\n10:00:01.0 -> x: 0.25\ttop y: 3\n10:00:02.0 -> x: 4\ttop y: 0.5\n",
      ("[2024-01-31 23:59:59] Arm: x: 1.5 top y: -2\n[2024-02-01 00:00:00] Arm: x: 0.25 top y: 3\n"
       "[2024-02-01 00:00:01] Arm: x: 4 top y: 0.5\n"),
      ("t: 0 | is: idle | x: 1.5 | top y: -2\nt: 1 | is: busy | x: 0.25 | top y: 3\n"
       "t: 2 | is: idle | x: 4 | top y: 0.5\n"),
  }));
  CAPTURE(text);
  const Recording read = read_text(text);
  CHECK(read.data.states == Texts{"x", "top y"});
  CHECK(rows_of(read) == "0 1.5 -2; 1 0.25 3; 2 4 0.5");
}

TEST_CASE("a log of pairs says what it skips, and is not mistaken for a preamble") {
  const Recording read = read_text("Baud: 9600\nu: 1.5V\nu: 250mV\nu: 2.5V\nhello\nu: 0.5V\n");
  CHECK(rows_of(read) == "0 1.5; 1 nan; 2 2.5; 3 0.5");
  CHECK_THAT(warnings_of(read),
             Mentions("'Baud'") && Mentions("line 5: skipped 'hello'") && Mentions("line 3: 'u' is in 'mV'"));
  CHECK(read_text("a: 1.5, 2.5, 3.5\na: 0.5, 1, 2\na: 1, 2, 3\n").data.states == Texts{"a", "a_2", "a_3"});
  CHECK_THROWS_WITH(read_text("n: 1,234\nn: 1,345\nn: 1,456\n"), Mentions("data.decimal"));
  CHECK(rows_of(read_text("Gain: 2\nRate: 1\nRange: 5\nt,x\n0,1.5\n1,2.5\n")) == "0 1.5; 1 2.5");
  CHECK(rows_of(read_text("t,x,note\n0,1.5,gain=2\n1,2.5,gain=2\n2,0.5,gain=3\n")) == "0 1.5; 1 2.5; 2 0.5");
}

TEST_CASE("a file that is not text is named for what it is, and none of its bytes are shown") {
  using namespace std::string_literals;
  CHECK_THROWS_WITH(read_text("PAR1\x15\x04"),
                    Mentions("Parquet") && Mentions("pip install 'amore-dynamics[parquet]'"));
  CHECK_THROWS_WITH(read_text("\x89MCAP0\r\n"), Mentions("amore-dynamics[mcap]"));
  CHECK_THROWS_WITH(read_text("\x80\x04\x95"), Mentions("pickle"));
  std::string noise;
  for (int i = 0; i < 600; ++i) noise += static_cast<char>(i * 37 + 11);
  CHECK_THROWS_WITH(read_text(noise), Mentions("is not text") && !Mentions("\\x"));
  CHECK(in_quotes("\xFF\x1B") == "'\\xff\\x1b'");
  CHECK(in_quotes("é\u009B") == "'é\\x9b'");
}

}  // namespace
}  // namespace amore::testing
