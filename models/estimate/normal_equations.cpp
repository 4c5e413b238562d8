#include "models/estimate/normal_equations.hpp"

#include <cmath>
#include <iterator>
#include <utility>

#include "models/estimate/least_squares.hpp"

namespace amore {
namespace {

constexpr std::size_t kBlockSteps = 32;
constexpr std::size_t kGramRows = 256;  // Whitened rows wait in the cache until there are so many.

/// The same normal equations about fewer columns, and near another origin.
NormalEquations moved_to(const NormalEquations& from, const std::vector<Unknown>& columns, const Matrix& origin) {
  const std::size_t last = from.columns.size();
  std::vector<double> combination;  // The new innovation, in the old columns.
  for (const Unknown& c : from.columns) combination.push_back(from.origin(c.state, c.term) - origin(c.state, c.term));
  combination.push_back(1);
  std::vector<double> products(last + 1, 0.0);
  for (std::size_t i = 0; i <= last; ++i) {
    for (std::size_t j = 0; j <= last; ++j) products[i] += from.gram(i, j) * combination[j];
  }
  std::vector<std::size_t> old;
  for (const Unknown& c : columns) old.push_back(std::ranges::lower_bound(from.columns, c) - from.columns.begin());

  NormalEquations to(columns, origin);
  const std::size_t count = columns.size();
  for (std::size_t i = 0; i < count; ++i) {
    for (std::size_t j = 0; j < count; ++j) to.gram(i, j) = from.gram(old[i], old[j]);
    to.gram(i, count) = to.gram(count, i) = products[old[i]];
  }
  for (std::size_t i = 0; i <= last; ++i) to.gram(count, count) += combination[i] * products[i];
  to.steps = from.steps;
  to.outliers = from.outliers;
  to.whiteness = from.whiteness;
  return to;
}

}  // namespace

NormalEquations::NormalEquations(std::vector<Unknown> of, Matrix at)
    : columns(std::move(of)),
      origin(std::move(at)),
      gram(columns.size() + 1, columns.size() + 1),
      whiteness(origin.rows()) {}

NormalEquations& NormalEquations::operator+=(const NormalEquations& other) {
  for (std::size_t i = 0; i < gram.flat().size(); ++i) gram.flat()[i] += other.gram.flat()[i];
  steps += other.steps;
  outliers += other.outliers;
  for (std::size_t m = 0; m < whiteness.size(); ++m) {
    whiteness[m].squares += other.whiteness[m].squares;
    whiteness[m].neighbours += other.whiteness[m].neighbours;
    whiteness[m].block_squares += other.whiteness[m].block_squares;
  }
  return *this;
}

void NormalEquations::sum_over(const Communicator& comm) {
  std::vector<double*> places{&steps, &outliers};
  for (double& product : gram.flat()) places.push_back(&product);
  for (Whiteness& sums : whiteness) places.insert(places.end(), {&sums.squares, &sums.neighbours, &sums.block_squares});
  std::vector<double> values(places.size());
  std::ranges::transform(places, values.begin(), [](const double* place) { return *place; });
  comm.sum(values);
  for (std::size_t i = 0; i < places.size(); ++i) *places[i] = values[i];
}

double NormalEquations::squares_at(const Matrix& coefficients) const {
  return moved_to(*this, {}, coefficients).gram(0, 0);
}

double NormalEquations::correlation(std::size_t state) const {
  const double seen = std::min(whiteness[state].neighbours / whiteness[state].squares, kMostPersistence);
  return seen > 3 / std::sqrt(steps) ? seen : 0;
}

double NormalEquations::inflation(std::size_t state) const {
  constexpr double kFewestIndependent = 8;
  const Whiteness& sums = whiteness[state];
  if (!(sums.squares > 1e-3 * steps)) return 1;  // The residuals are below the data's rounding.
  // The first estimate sees slow drifts without limit, the second sees them under white noise. Each counts only if it
  // is beyond its own sampling error.
  const double from_neighbours = (1 + correlation(state)) / (1 - correlation(state));
  const double blocks = sums.block_squares / sums.squares;
  const double from_blocks = blocks > 1 + 3 * std::sqrt(2 * kBlockSteps / steps) ? blocks : 1;
  return std::max(1.0, std::min(std::max(from_neighbours, from_blocks), steps / kFewestIndependent));
}

double NormalEquations::inflation() const {
  double greatest = 1;
  for (std::size_t m = 0; m < whiteness.size(); ++m) greatest = std::max(greatest, inflation(m));
  return greatest;
}

void gather(const LinearSteps& steps, const Noise& noise, NormalEquations& normal) {
  const std::size_t states = steps.residual.cols();
  const std::size_t columns = normal.columns.size();
  Matrix rows(kGramRows + states, columns + 1);
  std::size_t filled = 0;
  const auto flush = [&] { add_gram(rows.flat().first(std::exchange(filled, 0) * rows.cols()), normal.gram); };
  // How the filter's estimate moves with each coefficient. It runs through the same filter as the data.
  std::vector<double> response(states * columns), carried(states * columns);
  std::vector<double> previous(states, 0.0), block(states, 0.0);

  kalman::with_size(states, [&](auto n) {
    filter(n, steps, noise, [&](std::size_t t, const Innovation& found) {
      const bool inlier = found.distance < kalman::gate(n);
      ++(inlier ? normal.steps : normal.outliers);
      if (!std::isfinite(found.distance)) return;
      const double* direct = steps.sensitivity.row(t).data();
      if (!found.fresh) kalman::multiply(n, columns, &steps.transition(t, 0), response.data(), carried.data());
      for (std::size_t i = 0; i < n * columns; ++i) response[i] = found.fresh ? direct[i] : direct[i] + carried[i];

      // An outlier fades rather than vanishes, so that steps which the equations do not fit yet can win them over.
      const double weight = inlier ? 1 : kalman::gate(n) / found.distance;
      for (std::size_t m = 0; m < n; ++m) {
        const double deviation = std::sqrt(found.variance[m]) / weight;
        const double whiten = 1 / deviation;
        double* row = &rows(filled++, 0);
        for (std::size_t j = 0; j < columns; ++j) row[j] = response[m * columns + j] * whiten;
        const double error = row[columns] = found.error[m] * whiten;
        for (std::size_t i = 0; i < n; ++i) {
          const double gain = found.gain[m * n + i] * deviation;
          for (std::size_t j = 0; j < columns; ++j) response[i * columns + j] -= gain * row[j];
        }
        if (!inlier) continue;
        normal.whiteness[m].squares += error * error;
        normal.whiteness[m].neighbours += error * std::exchange(previous[m], error);
        // (block + error)^2 - block^2, so that the sum is right wherever a block ends.
        if (t % kBlockSteps == 0) block[m] = 0;
        normal.whiteness[m].block_squares += error * (2 * block[m] + error);
        block[m] += error;
      }
      if (filled >= kGramRows) flush();
    });
  });
  flush();
}

NormalEquations pooled(const NormalEquations& a, const NormalEquations& b) {
  std::vector<Unknown> shared;
  std::ranges::set_intersection(a.columns, b.columns, std::back_inserter(shared));
  Matrix origin = a.origin;
  for (const Unknown& column : a.columns) {
    if (!std::ranges::binary_search(shared, column)) origin(column.state, column.term) = 0;
  }
  return moved_to(a, shared, origin) += moved_to(b, shared, origin);
}

}  // namespace amore
