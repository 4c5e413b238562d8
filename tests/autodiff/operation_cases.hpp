// The one table of cases for the tape's operations, which any device runs against the reference.
#pragma once

#include <cmath>
#include <functional>
#include <limits>
#include <string>
#include <vector>

#include "autodiff/tensor.hpp"
#include "core/random.hpp"
#include "tests/catch.hpp"

namespace amore::testing {

/// One case's arrays on one device. Inputs depend only on the order in which they are asked for.
class OperationBench {
 public:
  explicit OperationBench(ops::Device& on) : device(on) {}

  template <class T>
  T* given(const std::vector<T>& values) {
    return reinterpret_cast<T*>(arrays_.emplace_back(device, std::as_bytes(std::span(values))).data());
  }

  float* input(std::int64_t count, double low = -2, double high = 2) {
    std::vector<float> values(count);
    for (float& value : values) value = static_cast<float>(random_.uniform(low, high));
    return given(values);
  }

  /// Filled with `fill`, and followed by a guard zone that is compared too.
  float* output(std::int64_t count, float fill = 777) {
    std::vector<float> values(count, fill);
    values.resize(count + 16, 777);
    return outputs_.emplace_back(device, values).data();
  }

  template <class T>
  T read(const T* on_device) {
    T value;
    device.download(&value, on_device, sizeof value);
    return value;
  }

  std::vector<float> results() const {
    std::vector<float> all = seen;
    for (const auto& array : outputs_) std::ranges::copy(array.download(), std::back_inserter(all));
    return all;
  }

  ops::Device& device;
  std::vector<float> seen;  ///< Results that are not arrays of floats.

 private:
  Random random_{1};
  std::vector<autodiff::Buffer<std::byte>> arrays_;
  std::vector<autodiff::Buffer<float>> outputs_;
};

struct OperationCase {
  std::string name;
  std::function<void(OperationBench&)> run;
};

template <class... Numbers>
std::string case_name(std::string name, Numbers... numbers) {
  ((name += " " + std::to_string(static_cast<std::int64_t>(numbers))), ...);
  return name;
}

inline void add_matmul_cases(std::vector<OperationCase>& cases, std::int64_t long_axis) {
  const std::vector<std::array<std::int64_t, 3>> sizes{{1, 1, 1},         {11, 3, 9},        {8, 5, 16},     {3, 7, 35},
                                                       {long_axis, 2, 5}, {9, long_axis, 3}, {150, 100, 141}};
  for (const auto& size : sizes) {
    for (const int form : {0, 1, 2, 3, 4, 5, 7}) {
      cases.push_back({case_name("matmul", size[0], size[1], size[2], form), [=](OperationBench& on) {
                         const auto [rows, inner, cols] = size;
                         const bool layer = (form & 4) != 0;
                         on.device.run(ops::Matmul{rows, inner, cols, on.input(rows * inner, -0.5, 0.5),
                                                   (form & 1) != 0, on.input(inner * cols), (form & 2) != 0,
                                                   layer ? on.input(cols) : nullptr, layer, on.output(rows * cols)});
                       }});
    }
  }
}

inline void add_array_cases(std::vector<OperationCase>& cases, std::int64_t long_axis) {
  using Function = ops::Map::Function;
  for (const ops::Axes axes : {ops::Axes{1, 1, 37}, {1, 37, 1}, {5, 3, 1}, {3, 4, 19}, {1, long_axis, 3}}) {
    const std::int64_t part = axes.outer * axes.inner;
    const std::int64_t full = part * axes.repeat;
    cases.push_back({case_name("sum", axes.outer, axes.repeat, axes.inner), [=](OperationBench& on) {
                       on.device.run(ops::Sum{axes, on.input(full), on.output(part)});
                     }});
    for (int f = 0; axes.repeat != long_axis && f <= static_cast<int>(Function::sigmoid_slope); ++f) {
      cases.push_back(
          {case_name("map", f, axes.outer, axes.repeat, axes.inner), [=](OperationBench& on) {
             const auto function = static_cast<Function>(f);
             const float* x = on.input(part, function == Function::log || function == Function::divide ? 0.1 : -2);
             on.device.run(ops::Map{function, axes, x, f >= static_cast<int>(Function::add) ? on.input(full) : nullptr,
                                    1.5F, -0.25F, on.output(full)});
           }});
    }
  }
  for (const ops::Axes axes : {ops::Axes{2, 1, 2600}, {1, 5000, 1}, {2500, 2, 1}, {1, 700, 7}, {40, 9, 19}}) {
    cases.push_back(
        {case_name("a map of several slices", axes.outer, axes.repeat, axes.inner), [=](OperationBench& on) {
           const std::int64_t part = axes.outer * axes.inner, full = part * axes.repeat;
           on.device.run(ops::Map{Function::multiply, axes, on.input(part), on.input(full), 1, 0, on.output(full)});
         }});
  }
  cases.push_back(
      {"a gather of several slices", [](OperationBench& on) {
         const float* x = on.input(3 * 1100);
         const auto* index = on.given<std::int32_t>({2, 0, 1, 1, 0, 2});
         on.device.run(ops::Gather{5, 1100, x, index, nullptr, on.output(5 * 1100)});
         on.device.run(ops::Gather{5, 1100, x, index, on.given<std::int32_t>({0, 1, 1, 3, 4, 6}), on.output(5 * 1100)});
       }});
  cases.push_back(
      {"extreme values", [](OperationBench& on) {
         constexpr float kInfinity = std::numeric_limits<float>::infinity();
         std::vector<float> x{-kInfinity, -1e30F, -200, 0, 80, 200, 1e30F, kInfinity, std::nanf("")};
         x.resize(32);
         for (const Function function : {Function::exp, Function::sigmoid, Function::softplus}) {
           on.device.run(ops::Map{.function = function, .axes = {.inner = 32}, .x = on.given(x), .out = on.output(32)});
         }
       }});
  for (const std::int64_t cols : {1, 2, 3, 5, 16, 17}) {
    cases.push_back(
        {case_name("log-softmax", cols), [=](OperationBench& on) {
           const std::int64_t rows = cols == 2 ? long_axis : 13;
           const float* temperature = cols % 2 == 1 ? on.input(1, 0.5, 0.6) : nullptr;
           const double range = cols == 5 ? 300 : 3;
           float* result = on.output(rows * cols);
           on.device.run(ops::LogSoftmax{rows, cols, on.input(rows * cols, -range, range), temperature, result});
           on.device.run(
               ops::LogSoftmaxBackward{rows, cols, result, on.input(rows * cols), temperature, on.output(rows * cols)});
         }});
  }
  cases.push_back({"gather and total", [](OperationBench& on) {
                     const auto* index = on.given<std::int32_t>({3, 0, 3, 1, 2});
                     on.device.run(ops::Gather{5, 19, on.input(4 * 19), index, nullptr, on.output(5 * 19)});
                     on.device.run(ops::Gather{3, 19, on.input(4 * 19), index, on.given<std::int32_t>({0, 4, 4, 5}),
                                               on.output(3 * 19)});
                     on.device.run(ops::Total{3, on.given<double>({1e12, 0.5, -1e12}), on.output(1)});
                   }});
  cases.push_back({"to double precision and back", [](OperationBench& on) {
                     const auto* unit = on.given<double>({1e-9, 2, -3});
                     auto* wide = on.given(std::vector<double>(3));
                     for (const double* origin : {on.given<double>({1, 0, 0.5}), static_cast<double*>(nullptr)}) {
                       on.device.run(ops::Widen{3, origin, unit, on.input(3), wide});
                       on.device.run(ops::Narrow{3, -2, unit, wide, on.output(3)});
                       on.seen.push_back(static_cast<float>(1e9 * (on.read(wide) - (origin != nullptr ? 1 : 0))));
                     }
                   }});
  cases.push_back({"take windows", [](OperationBench& on) {
                     const ops::TakeWindows take{.count = 2,
                                                 .longest = 9,
                                                 .states = 1,
                                                 .index = on.given<std::int32_t>({2, 0}),
                                                 .window = on.given<amore_window>({{0, 4}, {3, 9}, {11, 7}}),
                                                 .guess = on.given<double>({0.5, 1.5, 2.5}),
                                                 .out = on.given(std::vector<amore_window>(2)),
                                                 .out_guess = on.given(std::vector<double>(2))};
                     on.device.run(take);
                     for (int i = 0; i < 2; ++i) {
                       const amore_window window = on.read(take.out + i);
                       for (const std::int64_t field : {window.first, window.rows, window.place})
                         on.seen.push_back(static_cast<float>(field));
                       on.seen.push_back(static_cast<float>(on.read(take.out_guess + i)));
                     }
                   }});
}

inline void add_clock_cases(std::vector<OperationCase>& cases) {
  constexpr ops::Schedule kRate{.start = 0.01F, .peak = 0.1F, .end = 0.02F, .warm_up = 2, .steps = 6};
  for (const std::int64_t step : {0, 1, 4, 9}) {
    cases.push_back({case_name("clock", step), [=](OperationBench& on) {
                       const ops::Clock* clock = on.given<ops::Clock>({{.step = step}});
                       on.device.run(ops::Scheduled{clock, kRate, on.output(1)});
                       on.device.run(ops::Gumbel{clock, 7, 40, on.output(40)});
                       auto* chosen = on.given(std::vector<std::int32_t>(5));
                       on.device.run(ops::Choose{clock, 7, 5, 23, chosen});
                       for (int i = 0; i < 5; ++i) on.seen.push_back(static_cast<float>(on.read(chosen + i)));
                     }});
  }
  for (const std::int64_t count : {3, 1100}) {
    cases.push_back({case_name("adam", count), [=](OperationBench& on) {
                       std::vector<ops::Treatment> treatments;
                       for (int i = 0; i < count; ++i)
                         treatments.push_back({0.5F * static_cast<float>(i % 3), i % 2 == 1 ? 3.0F : 0, 0.1F});
                       ops::Adam adam{.clock = on.given<ops::Clock>({{}}),
                                      .rate = kRate,
                                      .clip = 10,
                                      .count = count,
                                      .treatment = on.given(treatments),
                                      .mean = on.output(count, 0),
                                      .square = on.output(count, 0),
                                      .value = on.output(count, 0.05F)};
                       for (const float loss : {1.0F, std::nanf(""), 2.0F, 4.0F}) {
                         adam.loss = on.given<float>({loss});
                         adam.gradient = on.input(count);
                         on.device.run(adam);
                       }
                       const ops::Clock clock = on.read(adam.clock);
                       on.seen = {static_cast<float>(clock.step), static_cast<float>(clock.skipped),
                                  static_cast<float>(clock.loss_sum)};
                     }});
  }
}

/// `long_axis` is the extent of the long sums and tall products.
inline std::vector<OperationCase> operation_cases(std::int64_t long_axis) {
  std::vector<OperationCase> cases;
  add_matmul_cases(cases, long_axis);
  add_array_cases(cases, long_axis);
  add_clock_cases(cases);
  return cases;
}

inline std::vector<float> results_on(ops::Device& device, const OperationCase& test) {
  OperationBench bench(device);
  test.run(bench);
  return bench.results();
}

inline void check_operations(ops::Device& device, std::int64_t long_axis = 1100) {
  constexpr double kTolerance = 5e-5;
  const auto reference = ops::open_device(AMORE_BACKEND_REFERENCE);
  for (const OperationCase& test : operation_cases(long_axis)) {
    const std::vector<float> expected = results_on(*reference, test);
    const std::vector<float> found = results_on(device, test);
    const auto agree = [](float a, float b) {
      if (!std::isfinite(a)) return std::isnan(a) ? std::isnan(b) : a == b;
      return std::abs(a - b) <= kTolerance * (1 + std::abs(a));
    };
    const auto [wanted, got] = std::ranges::mismatch(expected, found, agree);
    if (wanted != expected.end()) {
      FAIL_CHECK(test.name << ", element " << wanted - expected.begin() << ": " << *got << " for " << *wanted);
    } else {
      SUCCEED();
    }
  }
}

}  // namespace amore::testing
