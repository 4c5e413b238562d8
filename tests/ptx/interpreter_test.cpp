// The interpreter runs a correct kernel, and catches each kind of mistake.
#include <numeric>
#include <string>
#include <vector>

#include "tests/catch.hpp"
#include "tests/ptx/planted.hpp"

namespace {

/// Puts the permutation's input on the device, and afterwards clears any fault.
struct Bench {
  static constexpr int kCount = 2 * kPlantedThreads;
  static constexpr std::size_t kBytes = kCount * sizeof(int);

  Bench() {
    REQUIRE(cudaStreamCreate(&planted.stream) == cudaSuccess);
    std::vector<int> values(kCount);
    std::iota(values.begin(), values.end(), 0);
    REQUIRE(cudaMemcpy(in, values.data(), kBytes, cudaMemcpyHostToDevice) == cudaSuccess);
  }
  ~Bench() {
    cudaStreamDestroy(planted.stream);
    cudaDeviceReset();
  }

  static int* allocate() {
    void* memory = nullptr;
    cudaMalloc(&memory, kBytes);
    return static_cast<int*>(memory);
  }

  static std::string error() { return cudaGetErrorString(cudaGetLastError()); }

  std::string run() const {
    launch_permutation(planted);
    return error();
  }

  std::vector<int> result() const {
    std::vector<int> values(kCount);
    REQUIRE(cudaMemcpy(values.data(), planted.out, kBytes, cudaMemcpyDeviceToHost) == cudaSuccess);
    return values;
  }

  static std::vector<int> expected() {
    std::vector<int> values(kCount);
    for (int i = 0; i < kCount; ++i) values[i] = i / 64 * 64 + ((63 - i % 64) ^ 3);
    return values;
  }

  int* in = allocate();
  Planted planted{.in = in, .out = allocate()};
};

}  // namespace

TEST_CASE_METHOD(Bench, "A correct kernel gives its result") {
  CHECK(run() == "no error");
  CHECK(result() == expected());
}

TEST_CASE_METHOD(Bench, "Each planted mistake is caught, and named") {
  const auto [mistake, message] = GENERATE(table<Mistake, std::string>({
      {Mistake::no_block_barrier, "race: a read of another thread's write"},
      {Mistake::no_warp_barrier, "race: a read of another thread's write"},
      {Mistake::no_barrier_before_reuse, "race: a write under another thread's read"},
      {Mistake::blocks_share_an_output, "race: a write over another thread's write"},
      {Mistake::global_overrun, "out of bounds: 4 bytes at offset 512 of 512"},
      {Mistake::shared_overrun, "out of bounds: 4 bytes at offset 256 of 256"},
      {Mistake::misaligned, "misaligned"},
      {Mistake::shared_never_written, "uninitialised read"},
      {Mistake::shuffle_in_a_branch, "divergent synchronisation: a lane in the mask never arrives"},
      {Mistake::shuffle_from_outside_the_mask, "divergent synchronisation: a shuffle reads a lane that takes no part"},
      {Mistake::barrier_in_one_warp, "divergent synchronisation: only some warps"},
      {Mistake::barrier_in_half_a_warp, "divergent synchronisation: only part of a warp"},
  }));
  planted.mistake = mistake;
  CHECK_THAT(run(), Mentions(message) && Mentions("permute"));
  CHECK(cudaStreamSynchronize(planted.stream) != cudaSuccess);
}

TEST_CASE_METHOD(Bench, "Global memory must be live, initialised and on the device") {
  SECTION("never written") {
    planted.in = allocate();
    CHECK_THAT(run(), Mentions("uninitialised read"));
  }
  SECTION("filled with poison") {
    int* const poisoned = allocate();
    cudaMemcpy(poisoned, std::vector<int>(kCount, -1).data(), kBytes, cudaMemcpyHostToDevice);
    planted.in = poisoned;
    CHECK_THAT(run(), Mentions("uninitialised read"));
  }
  SECTION("freed") {
    cudaFree(in);
    CHECK_THAT(run(), Mentions("out of bounds"));
  }
  SECTION("on the host") {
    const std::vector<int> values(kCount);
    planted.in = values.data();
    CHECK_THAT(run(), Mentions("out of bounds"));
  }
}

TEST_CASE_METHOD(Bench, "A launch must be within a GPU's limits") {
  SECTION("threads") { planted.block = 1025; }
  SECTION("no blocks") { planted.grid = 0; }
  SECTION("rows of blocks") { planted.grid = dim3(1, 65536); }
  SECTION("static and dynamic shared memory together") { planted.shared_bytes = 48 * 1024 - 256; }
  CHECK_THAT(run(), Mentions("launch limit"));
}

TEST_CASE_METHOD(Bench, "An unknown instruction fails even if it is never reached") {
  launch_atomic();
  CHECK_THAT(error(), Mentions("unknown instruction") && Mentions(".add.f32"));
}

TEST_CASE_METHOD(Bench, "A graph runs when it is launched, and not when it is recorded") {
  cudaGraph_t graph = nullptr;
  cudaGraphExec_t instance = nullptr;
  cudaStreamBeginCapture(planted.stream, cudaStreamCaptureModeThreadLocal);
  launch_permutation(planted);
  REQUIRE(cudaStreamEndCapture(planted.stream, &graph) == cudaSuccess);
  cudaGraphInstantiateWithFlags(&instance, graph, 0);
  CHECK(result() == std::vector<int>(kCount, -1));
  cudaGraphLaunch(instance, planted.stream);
  CHECK(result() == expected());
  cudaGraphExecDestroy(instance);
  cudaGraphDestroy(graph);
}

TEST_CASE_METHOD(Bench, "A graph may hold no allocation, host copy, synchronisation or other stream's work") {
  int value = 0;
  cudaStreamBeginCapture(planted.stream, cudaStreamCaptureModeThreadLocal);
  SECTION("allocation") { allocate(); }
  SECTION("copy") { cudaMemcpyAsync(&value, in, sizeof value, cudaMemcpyDeviceToHost, planted.stream); }
  SECTION("synchronisation") { cudaStreamSynchronize(planted.stream); }
  SECTION("the default stream") { launch_permutation({.in = in, .out = planted.out}); }
  CHECK_THAT(error(), Mentions("while a graph is being recorded"));
}
