#include "core/cpu_quota.hpp"

#include "tests/catch.hpp"
#include "tests/scratch.hpp"

namespace amore {

TEST_CASE("the CPU quota is the least of a control group's and its ancestors'") {
  const testing::Scratch root;
  CHECK(!cpu_quota(root / ""));
  SECTION("version 2") {
    root.write("proc/self/cgroup", "0::/pod/box\n");
    root.write("sys/fs/cgroup/pod/box/cpu.max", "max 100000\n");
    CHECK(!cpu_quota(root / ""));
    root.write("sys/fs/cgroup/pod/cpu.max", "250000 100000\n");
    CHECK(cpu_quota(root / "") == 3);
    root.write("sys/fs/cgroup/pod/box/cpu.max", "50000 100000\n");
    CHECK(cpu_quota(root / "") == 1);
  }
  SECTION("version 1, in a container that sees its own group as the root") {
    root.write("proc/self/cgroup", "5:cpuset:/other\n4:cpu,cpuacct:/docker/1f\n");
    root.write("sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000\n");
    root.write("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1\n");
    CHECK(!cpu_quota(root / ""));
    root.write("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "200000\n");
    CHECK(cpu_quota(root / "") == 2);
  }
}

}  // namespace amore
