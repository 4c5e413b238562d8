// The small dense algebra of a Kalman filter that measures each state by itself. Matrices are [n, n] and row-major.
// `Size` is std::size_t or, where the loops should unroll, a std::integral_constant.
#pragma once

#include <cstddef>
#include <type_traits>

namespace amore::kalman {

/// Calls `work(n)`, with `n` as a compile-time constant if it is small.
template <class Work>
void with_size(std::size_t n, Work work) {
  switch (n) {
    case 1:
      return work(std::integral_constant<std::size_t, 1>{});
    case 2:
      return work(std::integral_constant<std::size_t, 2>{});
    case 3:
      return work(std::integral_constant<std::size_t, 3>{});
    default:
      return work(n);
  }
}

/// out [n, cols] = a [n, n] * b [n, cols].
template <class Size, class Columns>
void multiply(Size n, Columns cols, const double* __restrict a, const double* __restrict b, double* __restrict out) {
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j < cols; ++j) out[i * cols + j] = a[i * n] * b[j];
    for (std::size_t k = 1; k < n; ++k) {
      for (std::size_t j = 0; j < cols; ++j) out[i * cols + j] += a[i * n + k] * b[k * cols + j];
    }
  }
}

/// covariance = transition * covariance * transition'.
template <class Size>
void propagate(Size n, const double* __restrict transition, double* __restrict covariance, double* __restrict scratch) {
  multiply(n, n, transition, covariance, scratch);
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      double sum = 0;
      for (std::size_t k = 0; k < n; ++k) sum += scratch[i * n + k] * transition[j * n + k];
      covariance[i * n + j] = covariance[j * n + i] = sum;
    }
  }
}

/// Conditions `covariance` on a measurement of state `m` with variance `noise`. Writes the `gain` [n], by which the
/// mean should move per unit of innovation, and returns the innovation's variance.
template <class Size>
double measure(Size n, std::size_t m, double noise, double* __restrict covariance, double* __restrict gain) {
  const double before = covariance[m * n + m];
  const double variance = (before > 0 ? before : 0) + noise;
  const double precision = 1 / variance;
  for (std::size_t i = 0; i < n; ++i) gain[i] = covariance[m * n + i] * precision;
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j < n; ++j) covariance[i * n + j] -= gain[i] * gain[j] * variance;
  }
  // The same values for row m, without the cancellation that a precise measurement causes above.
  for (std::size_t i = 0; i < n; ++i) covariance[m * n + i] = covariance[i * n + m] = gain[i] * noise;
  return variance;
}

/// The squared distance, in standard deviations over `n` states, past which a step is an outlier: a switch, a kick or
/// a spike. A Gaussian step passes it about once in 100,000.
constexpr double gate(std::size_t n) { return 18.0 + 2.5 * static_cast<double>(n); }

}  // namespace amore::kalman
