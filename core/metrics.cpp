#include "core/metrics.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/statistics.hpp"

namespace amore {
namespace {

constexpr double kNan = std::numeric_limits<double>::quiet_NaN();

/// How many rows have each label and mode.
struct Contingency {
  Matrix counts;
  std::vector<double> by_label;
  std::vector<double> by_mode;
  double total = 0;

  Contingency(std::span<const int> labels, std::span<const int> modes, const Communicator& comm) {
    const auto kinds = [&](std::span<const int> ids) {
      return std::ranges::max(comm.each(ids.empty() ? 0 : std::max(0, std::ranges::max(ids) + 1)));
    };
    counts = Matrix(kinds(labels), kinds(modes));
    by_label.resize(counts.rows());
    by_mode.resize(counts.cols());
    for (std::size_t row = 0; row < labels.size(); ++row) {
      if (labels[row] >= 0 && modes[row] >= 0) ++counts(labels[row], modes[row]);
    }
    comm.sum(counts.flat());
    for (std::size_t label = 0; label < counts.rows(); ++label) {
      for (std::size_t mode = 0; mode < counts.cols(); ++mode) {
        by_label[label] += counts(label, mode);
        by_mode[mode] += counts(label, mode);
        total += counts(label, mode);
      }
    }
  }
};

double entropy(std::span<const double> counts, double total) {
  double sum = 0;
  for (const double count : counts) {
    if (count > 0) sum -= count / total * std::log(count / total);
  }
  return sum;
}

double normalised_mutual_information(const Contingency& table) {
  const double apart = entropy(table.by_label, table.total) + entropy(table.by_mode, table.total);
  if (apart == 0) return 1;
  return std::clamp(2 * (apart - entropy(table.counts.flat(), table.total)) / apart, 0.0, 1.0);
}

double adjusted_rand_index(const Contingency& table) {
  const auto pairs = [](std::span<const double> counts) {
    double sum = 0;
    for (const double count : counts) sum += count * (count - 1) / 2;
    return sum;
  };
  const double together = pairs(table.counts.flat());
  const double most = (pairs(table.by_label) + pairs(table.by_mode)) / 2;
  if (together == most) return 1;
  const double by_chance = pairs(table.by_label) * pairs(table.by_mode) / pairs({&table.total, 1});
  return (together - by_chance) / (most - by_chance);
}

/// Each column's row, or -1, for no more rows than columns. Rows enter one at a time, each by the shortest augmenting
/// path under the potentials.
std::vector<int> rows_of_columns(const Matrix& gain) {
  const std::size_t start = gain.cols();  // A spare column, which holds the entering row.
  std::vector<int> row_of(start + 1, -1);
  std::vector<double> row_potential(gain.rows()), column_potential(start + 1);
  for (std::size_t entering = 0; entering < gain.rows(); ++entering) {
    row_of[start] = static_cast<int>(entering);
    std::vector<double> slack(start + 1, kInfinity);
    std::vector<std::size_t> before(start + 1, start);
    std::vector<bool> visited(start + 1);
    std::size_t column = start;
    while (row_of[column] >= 0) {
      visited[column] = true;
      const int row = row_of[column];
      std::size_t next = start;
      for (std::size_t j = 0; j < start; ++j) {
        if (visited[j]) continue;
        const double cost = -gain(row, j) - row_potential[row] - column_potential[j];
        if (cost < slack[j]) {
          slack[j] = cost;
          before[j] = column;
        }
        if (next == start || slack[j] < slack[next]) next = j;
      }
      const double shift = slack[next];
      for (std::size_t j = 0; j <= start; ++j) {
        if (visited[j]) {
          row_potential[row_of[j]] += shift;
          column_potential[j] -= shift;
        } else {
          slack[j] -= shift;
        }
      }
      column = next;
    }
    for (; column != start; column = before[column]) row_of[column] = row_of[before[column]];
  }
  row_of.pop_back();
  return row_of;
}

}  // namespace

std::vector<int> best_matching(const Matrix& gain) {
  if (gain.rows() > gain.cols()) {
    Matrix transposed(gain.cols(), gain.rows());
    for (std::size_t i = 0; i < gain.rows(); ++i) {
      for (std::size_t j = 0; j < gain.cols(); ++j) transposed(j, i) = gain(i, j);
    }
    return rows_of_columns(transposed);
  }
  const std::vector<int> row_of = rows_of_columns(gain);
  std::vector<int> column_of(gain.rows(), -1);
  for (std::size_t j = 0; j < row_of.size(); ++j) {
    if (row_of[j] >= 0) column_of[row_of[j]] = static_cast<int>(j);
  }
  return column_of;
}

SegmentationScores score_segmentation(std::span<const int> labels, std::span<const int> modes,
                                      const Communicator& comm) {
  const Contingency table(labels, modes, comm);
  if (table.total == 0) return {0, kNan, kNan, kNan, kNan, std::vector<int>(table.by_label.size(), -1)};
  SegmentationScores scores{.rows = static_cast<std::size_t>(table.total),
                            .nmi = normalised_mutual_information(table),
                            .ari = adjusted_rand_index(table),
                            .mode_of_label = best_matching(table.counts)};
  for (std::size_t label = 0; label < table.by_label.size(); ++label) {
    const int mode = scores.mode_of_label[label];
    if (mode < 0 || table.by_label[label] == 0) continue;
    scores.accuracy += table.counts(label, mode);
    scores.f1 += 2 * table.counts(label, mode) / (table.by_label[label] + table.by_mode[mode]);
  }
  scores.accuracy /= table.total;
  scores.f1 /= static_cast<double>(std::ranges::count_if(table.by_label, [](double count) { return count > 0; }));
  return scores;
}

double coefficient_error(std::span<const Matrix> truth, std::span<const Matrix> found, std::span<const int> labels,
                         std::span<const int> mode_of_label, const Communicator& comm) {
  double sum = 0;
  double rows = 0;
  for (std::size_t label = 0; label < truth.size(); ++label) {
    const int mode = label < mode_of_label.size() ? mode_of_label[label] : -1;
    const auto wanted = truth[label].flat();
    double error = 0;
    double size = 0;
    for (std::size_t i = 0; i < wanted.size(); ++i) {
      error = std::hypot(error, (mode < 0 ? 0 : found[mode].flat()[i]) - wanted[i]);
      size = std::hypot(size, wanted[i]);
    }
    const double count = comm.sum(static_cast<double>(std::ranges::count(labels, static_cast<int>(label))));
    sum += count * error / (size > 0 ? size : 1);  // For a mode at rest, the error itself.
    rows += count;
  }
  return sum / rows;
}

ForecastScores score_forecast(const Matrix& actual, const Matrix& forecast, std::span<const Series> series) {
  ForecastScores scores;
  for (std::size_t state = 0; state < actual.cols(); ++state) {
    double rows = 0, size = 0, absolute = 0, squared = 0, variation = 0;
    for (const Series& one : series) {
      Moments moments;
      const double before = rows;
      for (std::size_t row = one.begin; row < one.end(); ++row) {
        if (std::isnan(actual(row, state))) continue;
        const double error = forecast(row, state) - actual(row, state);
        ++rows;
        size += std::abs(actual(row, state));
        absolute += std::abs(error);
        squared += error * error;
        moments.add(actual(row, state));
      }
      variation += (rows - before) * moments.variance();
    }
    scores.nmae.push_back(absolute / size);
    scores.nrmse.push_back(std::sqrt(squared * rows) / size);
    scores.rmse.push_back(std::sqrt(squared / rows));
    scores.fit.push_back(variation > 0 ? 100 * (1 - std::sqrt(squared / variation)) : kNan);
  }
  return scores;
}

}  // namespace amore
