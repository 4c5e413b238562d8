#include "core/metrics.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/random.hpp"
#include "tests/catch.hpp"

namespace amore {
namespace {

TEST_CASE("segmentation scores agree with scikit-learn's") {
  const auto scores =
      score_segmentation(std::vector{0, 0, 0, 0, 1, 1, 1, 2, 2, 2, -1}, std::vector{3, 3, 3, 1, 1, 1, 0, 0, 0, 2, 2});
  CHECK(scores.rows == 10);
  CHECK(scores.mode_of_label == std::vector{3, 1, 0});
  CHECK(scores.accuracy == Approx(0.7));
  CHECK(scores.nmi == Approx(0.5884892));
  CHECK(scores.ari == Approx(0.3209877));
  CHECK(scores.f1 == Approx(0.7301587));

  const auto one_mode = score_segmentation(std::vector{0, 0, 1}, std::vector{0, 0, 0});
  CHECK(one_mode.nmi == 0);
  CHECK(one_mode.mode_of_label == std::vector{0, -1});
  CHECK(score_segmentation(std::vector{1, 1}, std::vector{0, 0}).ari == 1);
  CHECK(std::isnan(score_segmentation({}, {}).accuracy));
}

TEST_CASE("the matching is the best of all permutations") {
  Random random(5);
  for (int trial = 0; trial < 100; ++trial) {
    Matrix gain(1 + random.below(5), 1 + random.below(5));
    for (double& value : gain.flat()) value = static_cast<double>(random.below(9));
    const auto total = [&](const std::vector<int>& columns) {
      double sum = 0;
      for (std::size_t row = 0; row < gain.rows(); ++row) {
        if (static_cast<std::size_t>(columns[row]) < gain.cols()) sum += gain(row, columns[row]);
      }
      return sum;
    };
    std::vector<int> order(5);
    std::iota(order.begin(), order.end(), 0);
    double best = 0;
    do {
      best = std::max(best, total(order));
    } while (std::next_permutation(order.begin(), order.end()));
    REQUIRE(total(best_matching(gain)) == best);
  }
}

TEST_CASE("coefficient and forecast errors follow their definitions") {
  std::vector<Matrix> truth{Matrix(1, 2, 3), Matrix(1, 2, 1)}, found{Matrix(1, 2, 3.3)};
  CHECK(coefficient_error(truth, found, std::vector{0, 0, 0, 1}, std::vector{0, -1}) == Approx(0.75 * 0.1 + 0.25));

  Matrix actual(3, 1, 2), forecast(3, 1, 2);
  actual(1, 0) = NAN;
  forecast(2, 0) = 3;
  const ForecastScores scores = score_forecast(actual, forecast, std::vector{Series{0, 3}});
  CHECK(scores.rmse[0] == Approx(std::sqrt(0.5)));
  CHECK(std::isnan(scores.fit[0]));
  CHECK(scores.nmae[0] == Approx(0.25));
  CHECK(scores.nrmse[0] == Approx(std::sqrt(0.5) / 2));
}

TEST_CASE("no offset flatters the fit percentage, not even one between series") {
  Matrix actual(4, 1), forecast(4, 1);
  std::ranges::copy(std::vector{-1.0, 1.0, 999.0, 1001.0}, actual.flat().begin());
  std::ranges::copy(std::vector{-0.75, 0.75, 999.25, 1000.75}, forecast.flat().begin());
  CHECK(score_forecast(actual, forecast, std::vector<Series>{{0, 2}, {2, 2}}).fit[0] == Approx(75));
}

}  // namespace
}  // namespace amore
