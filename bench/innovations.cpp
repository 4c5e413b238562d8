// The innovations kernel, on the shapes that a fit and a live filter give it. A state is a (row, mode).
#include <cmath>
#include <memory>

#include "amore/kernels.hpp"
#include "bench/measure.hpp"
#include "bench/place.hpp"
#include "core/random.hpp"

namespace amore::bench {
namespace {

enum class Wanted { kScore, kSmoothed, kGradient, kGaussNewton, kDensities, kBelief };

struct FilterWorkload {
  std::string name;
  int states = 2;
  int inputs = 0;
  int modes = 1;
  bool dense = false;  ///< whether every coefficient is other than 0, rather than three in each equation
  std::int64_t windows = 64;
  std::int64_t rows = 100;
  bool rows_are_states = false;
  Wanted wanted = Wanted::kScore;
};

/// Every monomial up to degree 2 in every equation, with a free coefficient, along noisy waves.
struct PlacedFilter : Place {
  PlacedFilter(const FilterWorkload& shape, amore_backend backend, int threads) : Place(backend, threads) {
    draw_system(shape);
    draw_table(shape);
    const std::int64_t free = call.free_summands = call.system.summands;
    if (shape.wanted == Wanted::kDensities) {
      out.log_density = hold(std::vector<float>(call.places * shape.modes));
      call.degrees_of_freedom = 4;
      call.outlier_variance = call.system.start_variance;
    } else {
      out.log_likelihood = filled(shape.windows, 0);
    }
    if (shape.wanted == Wanted::kSmoothed) out.smoothed = filled(call.places * shape.states, 0);
    if (shape.wanted == Wanted::kGaussNewton) out.gauss_newton = filled(free * free, 0);
    if (shape.wanted == Wanted::kGradient || out.gauss_newton != nullptr) out.gradient = filled(shape.modes * free, 0);
    if (shape.wanted == Wanted::kBelief) {
      out.belief = filled(shape.windows * shape.modes * AMORE_BELIEF_SIZE(shape.states), 0);
    }
    make_room(amore_innovations_workspace, &call, &out);
    kernels::check(amore_innovations(context(), &call, &out));
    call.resume = out.belief;
  }

  double* filled(std::int64_t count, double value) { return hold(std::vector<double>(count, value)); }

  void draw_system(const FilterWorkload& shape) {
    const int variables = shape.states + shape.inputs;
    std::vector<amore_node> nodes = {{.operation = AMORE_OP_NUMBER, .number = 1}};
    for (int a = 0; a < variables; ++a) {
      for (int b = a; b < variables; ++b) nodes.push_back({AMORE_OP_MULTIPLY, a, b});
    }
    const int terms = variables + static_cast<int>(nodes.size());
    std::vector<amore_summand> summands;
    for (int c = 0; c < shape.states * terms; ++c) summands.push_back({c / terms, c % terms});
    std::vector<double> coefficients;
    for (int k = 0; k < shape.modes; ++k) {
      for (const auto [m, term] : summands) {
        const bool present = shape.dense || term == m || term == (m + 1) % (variables + 1) || term == terms - 1 - m;
        used_summands += present ? 1 : 0;
        coefficients.push_back(present ? 0.3 * random.normal() : 0);
      }
    }
    call.system = {.states = shape.states,
                   .variables = variables,
                   .modes = shape.modes,
                   .nodes = static_cast<std::int32_t>(nodes.size()),
                   .summands = static_cast<std::int32_t>(summands.size()),
                   .node = hold(nodes),
                   .summand = hold(summands),
                   .coefficients = hold(coefficients),
                   .substeps = hold(std::vector<std::int32_t>(shape.modes, 1)),
                   .between = hold(std::vector<std::int32_t>(variables, AMORE_BETWEEN_LINEAR)),
                   .process_variance = filled(shape.modes * shape.states, 0.1),
                   .measurement_variance = filled(shape.states, 0.01),
                   .start_variance = filled(shape.states, 1),
                   .leaving = filled(shape.modes, 0.02)};
  }

  void draw_table(const FilterWorkload& shape) {
    call.rows = call.places = shape.windows * shape.rows;
    std::vector<double> time, values;
    for (std::int64_t n = 0; n < call.rows; ++n) {
      time.push_back(0.05 * static_cast<double>(n));
      for (int v = 0; v < call.system.variables; ++v) values.push_back(std::sin(time[n] + v) + 0.1 * random.normal());
    }
    std::vector<amore_window> windows;
    for (std::int64_t first = 0; first < call.rows; first += shape.rows) windows.push_back({first, shape.rows, first});
    call.time = hold(time);
    call.values = hold(values);
    call.windows = shape.windows;
    call.longest = shape.rows;
    call.window = hold(windows);
    call.rows_are_states = shape.rows_are_states;
    call.gate = 50;
  }

  /// The least that one row takes, over all modes. A summand costs one for its value and two for its slopes.
  double multiply_adds_a_row() const {
    const double m = call.system.states, modes = call.system.modes;
    const double free = out.gradient != nullptr ? call.free_summands : 0;
    double each = 8 * m + kMultiplyAddsInFunction * (call.degrees_of_freedom > 0 ? 2 : 1) + 3 * m;
    if (call.rows_are_states == 0) each += 5 * m * m * m + (modes > 1 ? modes * m * m : 0);  // Phi, P and the mixing
    each += free * (2 * m * m + 5 * m) + (out.gauss_newton != nullptr ? m * free * (free + 1) / 2 : 0);
    return 4 * used_summands * (call.rows_are_states != 0 ? 1 : 3) + modes * each;
  }

  Random random{0};
  double used_summands = 0;
  amore_innovation_call call{};
  amore_innovations_out out{};
};

const bool kInnovationsAdded = [] {
  using enum Wanted;
  // The names give the states, and the free coefficients or the modes.
  const FilterWorkload shapes[] = {
      {.name = "score_1", .states = 1},
      {.name = "score_2"},
      {.name = "score_4", .states = 4},
      {.name = "score_6", .states = 6},
      {.name = "smoothed_3", .states = 3, .windows = 16, .rows = 400, .wanted = kSmoothed},
      {.name = "gradient_3x30", .states = 3, .dense = true, .wanted = kGradient},
      {.name = "gauss_newton_2x12", .windows = 200, .rows = 32, .wanted = kGaussNewton},
      {.name = "gauss_newton_3x30", .states = 3, .wanted = kGaussNewton},
      {.name = "gauss_newton_4x84", .states = 4, .inputs = 1, .wanted = kGaussNewton},
      {.name = "densities_2x3", .modes = 3, .wanted = kDensities},
      {.name = "row_densities_2x3", .modes = 3, .rows_are_states = true, .wanted = kDensities},
      {.name = "live_2x3", .modes = 3, .windows = 1, .rows = 2, .wanted = kBelief}};
  for (const FilterWorkload& shape : shapes) {
    add_benchmarks("innovations/" + shape.name, true, [shape](amore_backend backend, int threads) {
      const auto on = std::make_shared<PlacedFilter>(shape, backend, threads);
      const auto rows = static_cast<double>(shape.windows * (shape.rows - 1));
      return Timed{.call = [on] { kernels::check(amore_innovations(on->context(), &on->call, &on->out)); },
                   .stream = on->context()->stream,
                   .states = rows * shape.modes,
                   .multiply_adds = 2 * rows * on->multiply_adds_a_row(),  // A vector holds half as many doubles.
                   .bytes = rows * (1 + shape.states + shape.inputs) * sizeof(double)};
    });
  }
  return true;
}();

}  // namespace
}  // namespace amore::bench
