// What all the windows of an innovations call share, worked out once: each mode's equations without their zeros, and
// the constants of the densities.
#pragma once

#include <cmath>
#include <cstdint>

#include "amore/kernels.h"
#include "kernels/carver.hpp"

#ifdef __CUDACC__
#define AMORE_HOST_DEVICE __host__ __device__
#else
#define AMORE_HOST_DEVICE
#endif

namespace amore::kernels::innovations {

inline constexpr double kFarthest = 1e200;  // Keeps a squared distance finite.
inline constexpr double kLowest = -1e30;    // Keeps a log-density finite in single precision.
inline constexpr double kLogPi = 1.1447298858494002;
inline constexpr double kLogTwo = 0.6931471805599453;

struct Product {
  double coefficient;
  std::int32_t value;
};

struct Plan {
  Plan(Carver& carver, const amore_innovation_call& call)
      : nodes(carver.take<std::int32_t>(std::int64_t{call.system.modes} * call.system.nodes)),
        node_count(carver.take<std::int32_t>(call.system.modes)),
        products(carver.take<Product>(std::int64_t{call.system.modes} * call.system.summands)),
        starts(carver.take<std::int32_t>(call.system.modes * (2 * call.system.states + 1))),
        core_constant(carver.take<double>(call.system.states + 1)),
        tail_constant(carver.take<double>(call.system.states + 1)),
        log_outlier_variance(carver.take<double>(call.system.states)),
        feedthrough(carver.take<std::int32_t>(1)) {
    int sign = 0;  // std::lgamma would write it to a global.
    const double nu = call.degrees_of_freedom;
    if (nu > 0) first_log_ratio = lgamma_r((nu + 1) / 2, &sign) - lgamma_r(nu / 2, &sign);
  }

  /// Fills in the arrays, where the back end runs.
  AMORE_HOST_DEVICE void prepare(const amore_innovation_call& call) const {
    const amore_system& system = call.system;
    *feedthrough = 0;
    for (int c = 0; c < system.summands; ++c) *feedthrough |= system.summand[c].equation >= system.states ? 1 : 0;
    for (int k = 0; k < system.modes; ++k) prepare_mode(system, k);
    prepare_densities(call);
  }

  std::int32_t* nodes;           ///< [mode, node]: those that its equations need, in order.
  std::int32_t* node_count;      ///< [mode]
  Product* products;             ///< [mode, summand], by equation.
  std::int32_t* starts;          ///< [mode, equation + 1]: where each equation's products start.
  double* core_constant;         ///< [cells]: the logarithm of the density's normaliser.
  double* tail_constant;         ///< [cells]: the same of the shared tail.
  double* log_outlier_variance;  ///< [state]
  std::int32_t* feedthrough;     ///< Whether any summand adds to an observation.
  double first_log_ratio = 0;    ///< log(Gamma((nu + 1) / 2) / Gamma(nu / 2))

 private:
  AMORE_HOST_DEVICE void prepare_mode(const amore_system& system, int k) const {
    std::int32_t* needed = nodes + std::int64_t{k} * system.nodes;
    for (int i = 0; i < system.nodes; ++i) needed[i] = 0;
    const auto need = [&](int value) {
      if (value >= system.variables) needed[value - system.variables] = 1;
    };
    const std::int64_t first = std::int64_t{k} * system.summands;
    std::int32_t* start = starts + k * (2 * system.states + 1);
    int count = start[0] = 0;
    for (int equation = 0; equation < 2 * system.states; ++equation) {
      for (int c = 0; c < system.summands; ++c) {
        if (system.summand[c].equation != equation || system.coefficients[first + c] == 0) continue;
        products[first + count++] = {system.coefficients[first + c], system.summand[c].value};
        need(system.summand[c].value);
      }
      start[equation + 1] = count;
    }
    for (int i = system.nodes - 1; i >= 0; --i) {
      if (needed[i] == 0) continue;
      need(system.node[i].first);
      need(system.node[i].second);
    }
    node_count[k] = 0;
    for (int i = 0; i < system.nodes; ++i) {
      if (needed[i] != 0) needed[node_count[k]++] = i;
    }
  }

  /// Each constant follows from that for two cells fewer, by Gamma(x + 1) = x Gamma(x).
  AMORE_HOST_DEVICE void prepare_densities(const amore_innovation_call& call) const {
    constexpr double kLogOutlierDensity = -7.600902459542082;  // log(0.01 / 20)
    const double nu = call.degrees_of_freedom;
    core_constant[0] = tail_constant[0] = 0;
    for (int m = 1; m <= call.system.states; ++m) {
      if (nu <= 0) {
        core_constant[m] = -m * (kLogTwo + kLogPi) / 2;
        continue;
      }
      core_constant[m] = m == 1 ? first_log_ratio - (log(nu) + kLogPi) / 2
                                : core_constant[m - 2] + log((nu + m - 2) / (2 * nu)) - kLogPi;
      // The unit sphere has the area 2, then 2 pi, then 2 pi / (m - 2) times that for two dimensions fewer.
      tail_constant[m] = m <= 2 ? kLogOutlierDensity - kLogTwo - (m - 1) * kLogPi
                                : tail_constant[m - 2] - kLogTwo - kLogPi + log(m - 2.0);
      if (call.outlier_variance != nullptr) log_outlier_variance[m - 1] = log(call.outlier_variance[m - 1]);
    }
  }
};

}  // namespace amore::kernels::innovations
