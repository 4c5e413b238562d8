#include "kernels/ops/regression.hpp"

#include <hwy/targets.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <random>
#include <vector>

#include "tests/catch.hpp"

namespace amore::ops::simd {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

std::vector<double> uniform_values(std::size_t count, double low, double high) {
  std::mt19937 engine(static_cast<unsigned>(count + 100 * high));
  std::vector<double> values(count);
  for (double& value : values) value = std::uniform_real_distribution(low, high)(engine);
  return values;
}

/// Calls `check(count, width)` on each SIMD target, for shapes on both sides of a vector, a block and a tile.
void for_each_target_and_shape(auto check) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (const std::size_t count : {0, 1, 64, 203}) {
      for (const std::size_t width : {2, 3, 8, 19}) {
        INFO(hwy::TargetName(target) << ", " << count << " rows of " << width);
        check(count, width);
      }
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

}  // namespace

TEST_CASE("A weighted Gram matrix is the plain sum, without the rows of negligible posterior") {
  for_each_target_and_shape([](std::size_t count, std::size_t width) {
    std::vector<double> rows = uniform_values(count * width, -1, 1), gram(width * width, 1), weight(count);
    const std::vector<double> drawn = uniform_values(3 * count, 0, 1);
    const std::vector<float> shares(drawn.begin(), drawn.end());  // The weights, then posteriors two apart.
    GramTotals expected;
    for (std::size_t i = 0; i < count; ++i) {
      const float posterior = shares[count + 2 * i];
      if (posterior < 0.25F) {
        rows[i * width] = kMissing;
        continue;
      }
      expected.weight += weight[i] = posterior * shares[i];
      expected.posterior += posterior;
    }
    const GramTotals totals = run(WeightedGram{count, width, rows.data(), gram.data(), shares.data(),
                                               count > 0 ? &shares[count] : nullptr, 2, 0.25F});
    REQUIRE((totals.weight == expected.weight && totals.posterior == expected.posterior));
    for (std::size_t a = 0; a < width; ++a) {
      for (std::size_t b = 0; b < width; ++b) {
        double sum = 1;
        for (std::size_t i = 0; i < count; ++i)
          sum += weight[i] > 0 ? weight[i] * rows[i * width + a] * rows[i * width + b] : 0;
        REQUIRE(std::abs(gram[a * width + b] - sum) < 1e-12);
        REQUIRE(gram[a * width + b] == gram[b * width + a]);
      }
    }
  });
}

TEST_CASE("Student-t scores follow their formula, and stay finite for a row that is not") {
  for_each_target_and_shape([](std::size_t count, std::size_t width) {
    const std::size_t targets = (width + 2) / 3, features = width - targets;
    std::vector<double> rows = uniform_values(count * width, -1, 1);
    if (count > 7) rows[7 * width] = kMissing;
    const auto coefficients = uniform_values(targets * features, -2, 2), variance = uniform_values(targets, 0.1, 3);
    std::vector<float> weight(count), density(2 * count, 9);
    run(StudentScores{count, features, targets, rows.data(), coefficients.data(), variance.data(), 4, -1, weight.data(),
                      density.data(), 2});
    for (std::size_t i = 0; i < count; ++i) {
      double distance = 0;
      for (std::size_t m = 0; m < targets; ++m) {
        double left = rows[i * width + features + m];
        for (std::size_t p = 0; p < features; ++p) left -= coefficients[m * features + p] * rows[i * width + p];
        distance += left * left / variance[m];
      }
      const double expected = 1 / (1 + std::fmin(distance, 1e30) / 4);
      REQUIRE(weight[i] == Approx(expected).epsilon(1e-6));
      REQUIRE(density[2 * i] == Approx(-1 + (4.0 + targets) / 2 * std::log(expected)).epsilon(2e-6));
      REQUIRE(density[2 * i + 1] == 9);
    }
  });
}

TEST_CASE("Sums of innovations skip empty cells and bound the outliers") {
  for_each_target_and_shape([](std::size_t count, std::size_t width) {
    const std::size_t columns = width - 1;
    const double gate = 1e7 * static_cast<double>(columns);
    const std::vector<double> error = uniform_values(count * width, -1, 1);
    std::vector<double> variance = uniform_values(count * width, 1e-8, 1e-7);
    for (std::size_t i = 2; i < variance.size(); i += 7) variance[i] = kMissing;
    std::vector<double> cells(columns), inliers(columns), whitened(columns), volume(columns, kMissing);
    double outliers = kMissing;
    run(InnovationSums{count, width, columns, error.data(), variance.data(), gate, cells.data(), inliers.data(),
                       whitened.data(), volume.data(), &outliers});
    const auto square = [&](std::size_t at) { return std::fmax(error[at] * error[at] / variance[at], 0); };
    for (std::size_t row = 0; row < count * width; row += width) {
      double distance = 0;
      for (std::size_t m = 0; m < columns; ++m) distance += square(row + m);
      outliers -= distance < gate ? 0 : 1;
      for (std::size_t m = 0; m < columns; ++m) {
        if (std::isnan(variance[row + m])) continue;
        volume[m] -= std::log(variance[row + m]);
        --cells[m];
        if (distance < gate) --inliers[m], whitened[m] -= square(row + m);
      }
    }
    REQUIRE(outliers == 0);
    for (std::size_t m = 0; m < columns; ++m) {
      REQUIRE((cells[m] == 0 && inliers[m] == 0));
      REQUIRE(std::abs(whitened[m]) < 1e-5);
      REQUIRE(std::abs(volume[m]) < 1e-5);
    }
  });
}

TEST_CASE("An order statistic is the sorted value, with ties and infinities too") {
  for_each_target_and_shape([](std::size_t count, std::size_t width) {
    std::vector<double> values = uniform_values(count * width, 0, 9);
    for (std::size_t i = 0; i < values.size(); i += 3) values[i] = 1 / std::floor(values[i]);
    std::vector<double> sorted = values;
    std::ranges::sort(sorted);
    for (std::size_t rank = 0; rank < values.size(); rank += width) {
      std::vector<double> scratch = values;
      REQUIRE(run(OrderStatistic{values.size(), rank, scratch.data()}) == sorted[rank]);
    }
  });
}

}  // namespace amore::ops::simd
