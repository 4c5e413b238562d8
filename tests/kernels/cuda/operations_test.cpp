// The tape's device on CUDA.
#include "tests/autodiff/operation_cases.hpp"
#include "tests/kernels/cuda/gpu.hpp"

using namespace amore;

TEST_CASE("The tape's operations match the reference") {
  const auto device = ops::open_device(AMORE_BACKEND_CUDA);
  testing::check_operations(*device, is_interpreted() ? 600 : 20'000);
}

TEST_CASE("Operations that share launches still take effect in the order given") {
  const auto run = [](amore_backend backend, int seed) {
    constexpr std::int64_t kLarge = 4400, kSmall = 4;
    const auto device = ops::open_device(backend);
    testing::OperationBench on(*device);
    std::vector<float*> large, small;
    for (int i = 0; i < 4; ++i) large.push_back(on.output(kLarge, 0.1F * static_cast<float>(i)));
    for (int i = 0; i < 6; ++i) small.push_back(on.output(kSmall, 0.2F * static_cast<float>(i)));
    Random random(seed);
    const auto any = [&](const std::vector<float*>& arrays) { return arrays[random.below(arrays.size())]; };
    const auto mean = [&](ops::Axes axes, const float* x, const std::vector<float*>& arrays) {
      device->run(ops::Map{ops::Map::Function::add, axes, x, any(arrays), 0.5F, 0.1F, any(arrays)});
    };
    for (int i = 0; i < 80; ++i) {
      // Seed 0 draws small ones alone, and more than a launch holds.
      const std::size_t kind = seed == 0 ? 0 : random.below(5);
      if (kind < 2) mean({.inner = kSmall}, any(small), small);
      if (kind == 2) mean({.inner = kLarge}, any(large), large);
      if (kind == 3) mean({.repeat = kLarge / kSmall, .inner = kSmall}, any(small), large);
      if (kind != 4) continue;
      float* sum = any(small);
      device->run(ops::Sum{{.repeat = kLarge / kSmall, .inner = kSmall}, any(large), sum});
      device->run(ops::Map{.axes = {.inner = kSmall}, .x = sum, .scale = 1e-3F, .out = sum});
    }
    return on.results();
  };
  const int seed = GENERATE(0, 1, 2, 3);
  CHECK_THAT(run(AMORE_BACKEND_CUDA, seed), Catch::Matchers::Approx(run(AMORE_BACKEND_REFERENCE, seed)));
}

TEST_CASE("Recorded work runs once at each replay, and not before") {
  const auto device = ops::open_device(AMORE_BACKEND_CUDA);
  const autodiff::Buffer<float> value(*device, std::vector{1.0F});
  const auto twice = [&] { device->run(ops::Map{.x = value.data(), .scale = 2, .out = value.data()}); };
  twice();

  CHECK_THROWS_WITH(device->record([] { throw std::runtime_error("given up"); }), "given up");
  const std::function<void()> replay = device->record(twice);
  CHECK(value.download()[0] == 2);
  replay();
  replay();
  CHECK(value.download()[0] == 8);
}

TEST_CASE("Wrong terms and lengths in device memory, which the host cannot check, do no harm") {
  const auto device = ops::open_device(AMORE_BACKEND_CUDA);
  amore_context context = device->context();
  const autodiff::Buffer<float> halves(*device, std::vector(4, 0.5F));

  const std::vector<amore_term> wrong{
      {.kind = AMORE_TERM_PRODUCT, .parent = 0}, {.kind = AMORE_TERM_VARIABLE, .variable = 9}, {.kind = 99}};
  const autodiff::Buffer<amore_term> terms(*device, wrong);
  const autodiff::Buffer<float> features(*device, 3);
  const amore_library library{1, 3, terms.data()};
  REQUIRE(amore_features(&context, &library, 1, halves.data(), features.data()) == AMORE_OK);
  for (const float feature : features.download()) CHECK(std::isnan(feature));

  const autodiff::Buffer<std::int64_t> lengths(*device, std::vector<std::int64_t>{-1, 3});
  const autodiff::Buffer<float> posterior(*device, 4);
  const amore_chain chain{.batch = 2,
                          .steps = 2,
                          .modes = 1,
                          .counts = 1,
                          .log_emission = halves.data(),
                          .log_transition = halves.data(),
                          .stay = halves.data(),
                          .log_initial = halves.data(),
                          .lengths = lengths.data()};
  REQUIRE(amore_forward_backward_workspace(&context, &chain, &context.workspace_bytes) == AMORE_OK);
  const autodiff::Buffer<std::byte> workspace(*device, context.workspace_bytes);
  context.workspace = workspace.data();
  const amore_smoothed out{.posterior = posterior.data()};
  REQUIRE(amore_forward_backward(&context, &chain, &out) == AMORE_OK);
  CHECK_THAT(posterior.download(), Catch::Matchers::Approx(std::vector<float>{0, 0, 1, 1}));
}
