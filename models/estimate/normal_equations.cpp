#include "models/estimate/normal_equations.hpp"

#include <cmath>
#include <iterator>
#include <utility>

namespace amore {
namespace {

/// The same normal equations about fewer columns, and near another origin.
NormalEquations moved_to(const NormalEquations& from, const std::vector<Summand>& columns, const Matrix& origin) {
  const std::size_t last = from.columns.size();
  std::vector<double> combination;  // The new innovation, in the old columns.
  for (const Summand& c : from.columns)
    combination.push_back(from.origin(c.equation, c.term) - origin(c.equation, c.term));
  combination.push_back(1);
  std::vector<double> products(last + 1, 0.0);
  for (std::size_t i = 0; i <= last; ++i) {
    for (std::size_t j = 0; j <= last; ++j) products[i] += from.gram(i, j) * combination[j];
  }
  std::vector<std::size_t> old;
  for (const Summand& c : columns) old.push_back(std::ranges::lower_bound(from.columns, c) - from.columns.begin());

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

NormalEquations::NormalEquations(std::vector<Summand> of, Matrix at)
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
  const double from_blocks = blocks > 1 + 3 * std::sqrt(2 * Whiteness::kBlockSteps / steps) ? blocks : 1;
  return std::max(1.0, std::min(std::max(from_neighbours, from_blocks), steps / kFewestIndependent));
}

double NormalEquations::inflation() const {
  double greatest = 1;
  for (std::size_t m = 0; m < whiteness.size(); ++m) greatest = std::max(greatest, inflation(m));
  return greatest;
}

NormalEquations pooled(const NormalEquations& a, const NormalEquations& b) {
  std::vector<Summand> shared;
  std::ranges::set_intersection(a.columns, b.columns, std::back_inserter(shared));
  Matrix origin = a.origin;
  for (const Summand& column : a.columns) {
    if (!std::ranges::binary_search(shared, column)) origin(column.equation, column.term) = 0;
  }
  return moved_to(a, shared, origin) += moved_to(b, shared, origin);
}

}  // namespace amore
