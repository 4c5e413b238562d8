// What all the windows of an innovations call share, worked out once: each mode's equations without their zeros, and
// the constants of the densities.
#pragma once

#include <cmath>
#include <cstdint>

#include "amore/kernels.h"
#include "kernels/carver.hpp"
#include "kernels/innovations/well_formed.hpp"

namespace amore::kernels::innovations {

inline constexpr double kFarthest = 1e200;           // Keeps a squared distance finite.
inline constexpr double kLowest = -1e30;             // Keeps a log-density finite in single precision.
inline constexpr double kLeastProbability = 1e-100;  // Lets a mode come back that nothing leads into.
inline constexpr double kLogPi = 1.1447298858494002;
inline constexpr double kLogTwo = 0.6931471805599453;

struct Product {
  double coefficient;
  std::int32_t value;
};

struct Instruction {
  std::int32_t operation, result, first, second;
};

/// What one mode needs for its f, or for its g.
struct Program {
  Instruction* instructions;  ///< The nodes in order, but for the numbers.
  std::int32_t for_sums;      ///< So many of them lead to the products. The rest lead to free summands that are 0.
  std::int32_t length;
  const Product* products;     ///< The mode's summands that are not 0, by equation.
  const std::int32_t* starts;  ///< [state + 1]: where each equation's products start.
};

struct Plan {
  Plan(Carver& carver, const amore_innovation_call& call, const amore_innovations_out& out)
      : columns(out.gradient != nullptr || out.gauss_newton != nullptr ? call.free_summands : 0),
        programs(carver.take<Program>(2 * call.system.modes)),
        core_constant(carver.take<double>(call.system.states + 1)),
        tail_constant(carver.take<double>(call.system.states + 1)),
        log_outlier_variance(carver.take<double>(call.system.states)),
        instructions_(carver.take<Instruction>(std::int64_t{2} * call.system.modes * call.system.nodes)),
        products_(carver.take<Product>(std::int64_t{call.system.modes} * call.system.summands)),
        starts_(carver.take<std::int32_t>(call.system.modes * (2 * call.system.states + 2))),
        uses_(
            carver.take<std::int32_t>(std::int64_t{call.system.modes} * (call.system.variables + call.system.nodes))) {
    int sign = 0;  // std::lgamma would write it to a global.
    const double nu = call.degrees_of_freedom;
    if (nu > 0) first_log_ratio_ = lgamma_r((nu + 1) / 2, &sign) - lgamma_r(nu / 2, &sign);
  }

  /// This and prepare_densities() fill in the arrays, where the back end runs. Modes may be prepared side by side.
  AMORE_HOST_DEVICE void prepare_mode(const amore_system& system, int k) const {
    const double* coefficients = system.coefficients + std::int64_t{k} * system.summands;
    Product* products = products_ + std::int64_t{k} * system.summands;
    std::int32_t* starts = starts_ + k * (2 * system.states + 2);
    std::int32_t* uses = uses_ + std::int64_t{k} * (system.variables + system.nodes);
    for (int v = 0; v < system.variables + system.nodes; ++v) uses[v] = 0;
    // A counting sort, in which starts[equation + 1] runs from the equation's start to its end.
    for (int i = 0; i < 2 * system.states + 2; ++i) starts[i] = 0;
    for (int c = 0; c < system.summands; ++c) {
      const amore_summand summand = system.summand[c];
      const int use = coefficients[c] != 0 ? kSummed : c < columns ? kFree : 0;
      uses[summand.value] |= summand.equation < system.states ? use : use << kObservedShift;
      if (use == kSummed) ++starts[summand.equation + 2];
    }
    for (int i = 2; i < 2 * system.states + 2; ++i) starts[i] += starts[i - 1];
    for (int c = 0; c < system.summands; ++c) {
      if (coefficients[c] == 0) continue;
      products[starts[system.summand[c].equation + 1]++] = {coefficients[c], system.summand[c].value};
    }
    for (int i = system.nodes - 1; i >= 0; --i) {
      uses[system.node[i].first] |= uses[system.variables + i];
      uses[system.node[i].second] |= uses[system.variables + i];
    }
    for (int part = 0; part < 2; ++part) {
      Program program{instructions_ + std::int64_t{2 * k + part} * system.nodes, 0, 0, products,
                      starts + part * system.states};
      for (int use = kSummed; use <= (columns > 0 ? kFree : kSummed); ++use) {
        for (int i = 0; i < system.nodes; ++i) {
          const amore_node& node = system.node[i];
          const int own = uses[system.variables + i] >> part * kObservedShift;
          if (node.operation == AMORE_OP_NUMBER || (own & (kSummed | use)) != use) continue;
          program.instructions[program.length++] = {node.operation, system.variables + i, node.first, node.second};
        }
        if (use == kSummed) program.for_sums = program.length;
      }
      programs[2 * k + part] = program;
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
      core_constant[m] = m == 1 ? first_log_ratio_ - (log(nu) + kLogPi) / 2
                                : core_constant[m - 2] + log((nu + m - 2) / (2 * nu)) - kLogPi;
      // The unit sphere has the area 2, then 2 pi, then 2 pi / (m - 2) times that for two dimensions fewer.
      tail_constant[m] = m <= 2 ? kLogOutlierDensity - kLogTwo - (m - 1) * kLogPi
                                : tail_constant[m - 2] - kLogTwo - kLogPi + log(m - 2.0);
      if (call.outlier_variance != nullptr) log_outlier_variance[m - 1] = log(call.outlier_variance[m - 1]);
    }
  }

  int columns;                   ///< The coefficients that get derivatives.
  Program* programs;             ///< [mode, 2]: of f, then of g.
  double* core_constant;         ///< [cells]: the logarithm of the density's normaliser.
  double* tail_constant;         ///< [cells]: the same of the shared tail.
  double* log_outlier_variance;  ///< [state]

 private:
  // The bits that say what a value leads to in f. Those for g follow.
  static constexpr int kSummed = 1, kFree = 2, kObservedShift = 2;

  Instruction* instructions_;
  Product* products_;
  std::int32_t* starts_;
  std::int32_t* uses_;          ///< [mode, value]
  double first_log_ratio_ = 0;  ///< log(Gamma((nu + 1) / 2) / Gamma(nu / 2))
};

}  // namespace amore::kernels::innovations
