#include "core/formats/bvh.hpp"

#include <fmt/core.h>

#include <filesystem>
#include <fstream>
#include <random>

#include "core/error.hpp"
#include "core/recording/recording.hpp"
#include "tests/catch.hpp"

namespace amore {
namespace {

constexpr std::string_view kPelvis = R"(HIERARCHY
ROOT hip
{
  OFFSET 0 0 0
  CHANNELS 6 Xposition Yposition Zposition Zrotation Yrotation Xrotation
  JOINT rThigh
  {
    OFFSET -10 0 0
    CHANNELS 1 Xrotation
    JOINT right knee {
      OFFSET 0 -40 0
      CHANNELS 0
      End Site { OFFSET 0 -45 0 }
    }
  }
  JOINT lThigh
  {
    OFFSET 10 0 0
    CHANNELS 0
  }
}
MOTION
)";

Table read_motion(std::string_view motion) {
  const std::string text = std::string(kPelvis).append(motion);
  return read_bvh(open_memory(text), "take.bvh", {});
}

TEST_CASE("joints are placed by their ancestors' rotations, in the order listed", "[bvh]") {
  const Table table = read_motion("Frames: 2\r\nFrame Time: 0.5\r\n1 2 3 0 0 0 90\r\n1 2 3 90 90 0 0\r\n");
  const auto check_place = [&](std::size_t joint, std::size_t frame, std::array<double, 3> place) {
    for (std::size_t i = 0; i < 3; ++i) CHECK(table.columns[1 + 3 * joint + i].number(frame) == Approx(place[i]));
  };
  CHECK(table.columns[7].name == "right knee_x");
  CHECK(table.columns[0].number(1) == 0.5);
  check_place(1, 0, {-9, 2, 3});  // A joint's own rotation moves only its children.
  check_place(2, 0, {-9, 2, -37});
  check_place(3, 1, {1, 2, -7});  // Rz(90) Ry(90) takes x to -z, and -y to x.
  check_place(2, 1, {41, 2, 13});
}

TEST_CASE("a damaged motion file is refused with its line", "[bvh]") {
  CHECK_THROWS_WITH(read_motion("Frames: 2\nFrame Time: 0.5\n1 2 3 0 0 0 0\n1 2"), Mentions("take.bvh, line 26"));
  CHECK_THROWS_WITH(read_motion("Frames: 1\nFrame Time: 0.5\n1 2 3 0 0 0 0 0"), Mentions("more numbers"));
  CHECK_THROWS_WITH(read_motion("Frames: 1\nFrame Time: 0\n"), Mentions("must be positive"));
  for (std::size_t size = 0; size < kPelvis.size(); ++size) {
    CHECK_THROWS_AS(read_bvh(open_memory(kPelvis.substr(0, size)), "take.bvh", {}), InputError);
  }
}

TEST_CASE("two dancers' files in a folder become one scene of hips at 5 frames a second", "[bvh]") {
  const auto root = std::filesystem::temp_directory_path() / fmt::format("amore-bvh-{}", std::random_device()());
  for (const char* dance : {"01", "02"}) {
    std::filesystem::create_directories(root / dance);
    for (const int dancer : {0, 1}) {
      std::ofstream file(root / dance / fmt::format("{}.bvh", dancer));
      file << kPelvis << "Frames: 120\nFrame Time: 0.00833333\n";
      for (int frame = 0; frame < 120; ++frame) file << frame << " 90 " << 50 * dancer << " 0 0 0 0\n";
    }
  }
  const Dataset data = read_recording({.paths = {root / "*" / "*.bvh"},
                                       .object = "file",
                                       .states = {"rThigh_x", "lThigh_x", "lThigh_z"},
                                       .frame_rate = 5})
                           .data;
  std::filesystem::remove_all(root);
  REQUIRE(data.series.size() == 4);
  CHECK(data.series[1].scene == 0);
  CHECK(data.series[2].scene == 1);
  CHECK(data.series[1].length == 5);
  CHECK(data.time[1] - data.time[0] == Approx(0.2));
  CHECK(data.values(1, 0) == 36 - 10);
  CHECK(data.values(6, 2) == 50);
}

}  // namespace
}  // namespace amore
