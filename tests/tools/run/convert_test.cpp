#include "tests/tools/run/program.hpp"

namespace amore::testing {
namespace {

TEST_CASE("convert writes the table that a fit is given, and that table reads back the same") {
  const Workplace place;
  place.write("log.csv", "Run;Zeit;u;t;note\nb;1;0,5;;x\na;0;1;2,5;y\nb;0;1,5;3,5;z\na;2;2;0,25;w\n");
  const Exit exit = place.succeed("log.csv -t convert -s data.time=Zeit -s data.series=Run -s data.inputs=u -o out");
  CHECK(place.read("out/data.csv") == "series,t,t_,u\n0,0,3.5,1.5\n0,1,,0.5\n1,0,2.5,1\n1,2,0.25,2\n");
  CHECK_THAT(exit.err, Mentions("'note' (text)"));
  place.succeed("out/data.csv -t convert -s data.inputs=u -o again");
  CHECK(place.read("again/data.csv") == place.read("out/data.csv"));
  CHECK_THAT(place.run("out/data.csv -t convert -o out").err, Mentions("would replace the input"));
}

TEST_CASE("check fails if no fit could follow, but a wide file is checked and converted") {
  const Workplace place;
  place.write("single.csv", "series,t,x\n0,0,1.5\n1,0,2.5\n2,0,0.5\n");
  const Exit single = place.run("single.csv -t check -s data.time=t -s data.series=series");
  CHECK(single.status == 2);
  CHECK_THAT(single.err, Mentions("no step to fit"));

  std::vector<Cells> rows{{"t"}, {"0"}, {"1"}, {"2"}};
  for (int j = 0; j < 1100; ++j) {
    rows[0].push_back("c" + std::to_string(j));
    for (int i = 1; i < 4; ++i) rows[i].push_back(std::to_string(j + i * i) + ".5");
  }
  place.write("wide.csv", Workplace::join(rows));
  CHECK_THAT(place.succeed("wide.csv -t check").err, Mentions("too wide") && Mentions("data.states"));
  CHECK(place.run("wide.csv -t check -s model.degree=2").status == 2);
  place.succeed("wide.csv -t convert -o out");
  CHECK(place.table("out/data.csv")[3].size() == 1102);
}

}  // namespace
}  // namespace amore::testing
