// Rows are narrow and many, so each pass takes them a tile at a time, in a layout that fills whole vectors.
#include "kernels/ops/regression.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "kernels/cpu/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/ops/regression.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h comes first.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace amore::ops::simd::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Doubles = hn::ScalableTag<double>;
using Wide = hn::Vec<Doubles>;
constexpr Doubles kDoubles;
constexpr std::size_t kWide = hn::MaxLanes(kDoubles);
constexpr std::size_t kTile = 64;  // Rows.

HWY_INLINE Wide all(double value) { return hn::Set(kDoubles, value); }
HWY_INLINE Wide at(const double* from) { return hn::LoadU(kDoubles, from); }
HWY_INLINE void add_to(double* sum, Wide value) { hn::StoreU(hn::Add(at(sum), value), kDoubles, sum); }
HWY_INLINE double total(Wide value) { return hn::GetLane(hn::SumOfLanes(kDoubles, value)); }

/// tile [column, kTile] = the first `columns` of `rows` [count, width], and NaN past them.
HWY_INLINE void transpose(const double* rows, std::size_t count, std::size_t width, std::size_t columns,
                          double* HWY_RESTRICT tile) {
  for (std::size_t j = 0; j < columns; ++j, tile += kTile) {
    if (HWY_LIKELY(count == kTile)) {
      for (std::size_t i = 0; i < kTile; ++i) tile[i] = rows[i * width + j];
    } else {
      for (std::size_t i = 0; i < kTile; ++i)
        tile[i] = i < count ? rows[i * width + j] : std::numeric_limits<double>::quiet_NaN();
    }
  }
}

/// The lower triangle of `sum` [padded, padded] += left' right, both [count, padded], in blocks held in registers.
HWY_INLINE void add_products(const double* left, const double* right, std::size_t count, std::size_t width,
                             std::size_t padded, double* sum) {
  for (std::size_t i = 0; i < width; i += 4) {
    for (std::size_t j = 0; j < std::min(i + 4, width); j += 2 * kWide) {
      Wide block[4][2];
      for (auto& pair : block) pair[0] = pair[1] = all(0);
      for (std::size_t r = 0; r < count * padded; r += padded) {
        const Wide low = at(right + r + j), high = at(right + r + j + kWide);
        for (std::size_t k = 0; k < 4; ++k) {
          block[k][0] = hn::MulAdd(all(left[r + i + k]), low, block[k][0]);
          block[k][1] = hn::MulAdd(all(left[r + i + k]), high, block[k][1]);
        }
      }
      for (std::size_t k = 0; k < 4; ++k) {
        add_to(sum + (i + k) * padded + j, block[k][0]);
        add_to(sum + (i + k) * padded + j + kWide, block[k][1]);
      }
    }
  }
}

}  // namespace

GramTotals weighted_gram(const WeightedGram op) {
  constexpr std::size_t kBlock = std::max<std::size_t>(4, 2 * kWide);
  const std::size_t padded = (op.width + kBlock - 1) / kBlock * kBlock;
  std::vector<double> plain(kTile * padded), weighted(plain.size()), sum(padded * padded);
  GramTotals totals;
  for (std::size_t i = 0; i < op.count;) {
    std::size_t filled = 0;
    for (; i < op.count && filled < kTile; ++i) {
      const float posterior = op.weight != nullptr ? op.posterior[i * op.stride] : 1;
      if (op.weight != nullptr && posterior < op.negligible) continue;
      const double weight = op.weight != nullptr ? posterior * op.weight[i] : 1;
      totals.weight += weight;
      totals.posterior += posterior;
      const double* row = op.rows + i * op.width;
      const std::size_t to = filled++ * padded;
      std::size_t j = 0;
      for (; j + kWide <= op.width; j += kWide) {
        const Wide values = at(row + j);
        hn::StoreU(values, kDoubles, &plain[to + j]);
        hn::StoreU(hn::Mul(all(weight), values), kDoubles, &weighted[to + j]);
      }
      for (; j < op.width; ++j) weighted[to + j] = weight * (plain[to + j] = row[j]);
    }
    add_products(weighted.data(), plain.data(), filled, op.width, padded, sum.data());
  }
  for (std::size_t i = 0; i < op.width; ++i) {
    for (std::size_t j = 0; j <= i; ++j) op.gram[j * op.width + i] = op.gram[i * op.width + j] += sum[i * padded + j];
  }
  return totals;
}

void student_scores(const StudentScores op) {
  const hn::ScalableTag<float> floats;
  const std::size_t width = op.features + op.targets;
  const auto nu = hn::Set(floats, op.degrees_of_freedom);
  const auto power = hn::Set(floats, (op.degrees_of_freedom + static_cast<float>(op.targets)) / 2);
  std::vector<double> tile(width * kTile);
  for (std::size_t first = 0; first < op.count; first += kTile) {
    const std::size_t count = std::min(kTile, op.count - first);
    transpose(op.rows + first * width, count, width, width, tile.data());
    double distance[kTile] = {};
    for (std::size_t m = 0; m < op.targets; ++m) {
      const Wide precision = all(1 / op.variance[m]);
      for (std::size_t i = 0; i < kTile; i += 4 * kWide) {
        Wide left[4];
        for (std::size_t k = 0; k < 4; ++k) left[k] = at(&tile[(op.features + m) * kTile + i + k * kWide]);
        for (std::size_t p = 0; p < op.features; ++p) {
          const Wide factor = all(op.coefficients[m * op.features + p]);
          for (std::size_t k = 0; k < 4; ++k)
            left[k] = hn::NegMulAdd(factor, at(&tile[p * kTile + i + k * kWide]), left[k]);
        }
        for (std::size_t k = 0; k < 4; ++k)
          add_to(distance + i + k * kWide, hn::Mul(hn::Mul(left[k], left[k]), precision));
      }
    }
    float weight[kTile], score[kTile];
    for (std::size_t i = 0; i < kTile; i += kWide) {
      const hn::Rebind<float, Doubles> narrow;
      const Wide value = at(distance + i), farthest = all(1e30);
      hn::StoreU(hn::DemoteTo(narrow, hn::IfThenElse(hn::Lt(value, farthest), value, farthest)), narrow, weight + i);
    }
    for (std::size_t i = 0; i < kTile; i += hn::Lanes(floats)) {
      const auto share = hn::Div(nu, hn::Add(nu, hn::LoadU(floats, weight + i)));
      hn::StoreU(share, floats, weight + i);
      hn::StoreU(hn::MulAdd(power, hn::Log(floats, share), hn::Set(floats, op.peak)), floats, score + i);
    }
    std::copy_n(weight, count, op.weight + first);
    if (op.log_density == nullptr) continue;
    for (std::size_t i = 0; i < count; ++i) op.log_density[(first + i) * op.stride] = score[i];
  }
}

void innovation_sums(const InnovationSums op) {
  std::vector<double> square(op.columns * kTile), variance(square.size()), sums(op.columns * 3 * kWide);
  std::vector<double> products(op.columns * kWide, 1.0);  // One logarithm serves the product of many variances.
  Wide outliers = all(0);
  std::fill_n(op.volume, op.columns, 0.0);
  const auto take_logarithms = [&](std::size_t m) {
    for (std::size_t k = m * kWide; k < (m + 1) * kWide; ++k) {
      op.volume[m] += std::isnormal(products[k]) ? std::log(products[k]) : 700;
      products[k] = 1;
    }
  };
  for (std::size_t first = 0; first < op.count; first += kTile) {
    const std::size_t count = std::min(kTile, op.count - first);
    transpose(op.innovation + first * op.width, count, op.width, op.columns, square.data());
    transpose(op.variance + first * op.width, count, op.width, op.columns, variance.data());
    for (std::size_t i = 0; i < count; i += kWide) {
      Wide distance = all(0);
      for (std::size_t cell = i; cell < square.size(); cell += kTile) {
        const Wide error = at(&square[cell]), spread = at(&variance[cell]);
        const Wide part = hn::IfThenZeroElse(hn::IsNaN(spread), hn::Div(hn::Mul(error, error), spread));
        hn::StoreU(part, kDoubles, &square[cell]);
        distance = hn::Add(distance, part);
      }
      const auto inlier = hn::Lt(distance, all(op.gate)), outlier = hn::Ge(distance, all(op.gate));
      outliers = hn::Add(outliers, hn::IfThenElseZero(outlier, all(1)));
      for (std::size_t m = 0; m < op.columns; ++m) {
        const Wide spread = at(&variance[m * kTile + i]);
        const auto counts = hn::AndNot(hn::IsNaN(spread), hn::Or(inlier, outlier));
        add_to(&sums[3 * m * kWide], hn::IfThenElseZero(counts, all(1)));
        add_to(&sums[(3 * m + 1) * kWide], hn::IfThenElseZero(hn::And(counts, inlier), all(1)));
        add_to(&sums[(3 * m + 2) * kWide], hn::IfThenElseZero(inlier, at(&square[m * kTile + i])));
        const Wide product = hn::Mul(at(&products[m * kWide]), hn::IfThenElse(counts, spread, all(1)));
        hn::StoreU(product, kDoubles, &products[m * kWide]);
        if (HWY_UNLIKELY(!hn::AllTrue(kDoubles, hn::And(hn::Lt(product, all(1e100)), hn::Gt(product, all(1e-100))))))
          take_logarithms(m);
      }
    }
  }
  *op.outliers = total(outliers);
  for (std::size_t m = 0; m < op.columns; ++m) {
    take_logarithms(m);
    op.cells[m] = total(at(&sums[3 * m * kWide]));
    op.inliers[m] = total(at(&sums[(3 * m + 1) * kWide]));
    op.whitened[m] = total(at(&sums[(3 * m + 2) * kWide]));
  }
}

// Quickselect without branches on the data: a pass counts each side of the pivot, and another packs the side wanted.
double order_statistic(OrderStatistic op) {
  double* const values = op.values;
  for (int pass = 0; op.count > 32 && pass < 64; ++pass) {
    const double a = values[op.count / 4], b = values[op.count / 2], c = values[op.count / 4 * 3];
    const double pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
    const std::size_t whole = op.count / kWide * kWide;
    std::size_t below = 0, above = 0, kept = 0;
    for (std::size_t i = 0; i < whole; i += kWide) {
      below += hn::CountTrue(kDoubles, hn::Lt(at(values + i), all(pivot)));
      above += hn::CountTrue(kDoubles, hn::Gt(at(values + i), all(pivot)));
    }
    for (std::size_t i = whole; i < op.count; ++i) below += values[i]<pivot, above += values[i]> pivot;
    if (op.rank >= below && op.rank < op.count - above) return pivot;
    const bool low = op.rank < below;
    for (std::size_t i = 0; i < whole; i += kWide) {
      const Wide next = at(values + i);
      kept +=
          hn::CompressStore(next, low ? hn::Lt(next, all(pivot)) : hn::Gt(next, all(pivot)), kDoubles, values + kept);
    }
    for (std::size_t i = whole; i < op.count; ++i) {
      if (low ? values[i] < pivot : values[i] > pivot) values[kept++] = values[i];
    }
    op.rank -= low ? 0 : op.count - above;
    op.count = kept;
  }
  std::nth_element(values, values + op.rank, values + op.count);
  return values[op.rank];
}

}  // namespace amore::ops::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace amore::ops::simd {

HWY_EXPORT(weighted_gram);
HWY_EXPORT(student_scores);
HWY_EXPORT(innovation_sums);
HWY_EXPORT(order_statistic);

GramTotals run(const WeightedGram& op) { return HWY_DYNAMIC_DISPATCH(weighted_gram)(op); }
void run(const StudentScores& op) { HWY_DYNAMIC_DISPATCH(student_scores)(op); }
void run(const InnovationSums& op) { HWY_DYNAMIC_DISPATCH(innovation_sums)(op); }
double run(const OrderStatistic& op) { return HWY_DYNAMIC_DISPATCH(order_statistic)(op); }

}  // namespace amore::ops::simd
#endif
