#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Evaluates and integrates a model's equations, as they were when it was made. It holds scratch memory, so each
/// thread needs its own, and a reference to the model. A `point` is [variable]: the states, then the inputs.
class Flow {
 public:
  explicit Flow(const Model& model);

  /// rate[state] = dy/dt in `mode`.
  void rate(std::size_t mode, std::span<const double> point, std::span<double> rate);

  /// Carries `point` through `dt` in `mode` by the model's integrator, and sets its inputs to `next_inputs`.
  void step(std::size_t mode, double dt, std::span<const double> next_inputs, std::span<double> point) {
    step(mode, dt, next_inputs, point, model_.modes[mode].substeps);
  }
  void step(std::size_t mode, double dt, std::span<const double> next_inputs, std::span<double> point, int substeps);

  /// Carries each of `points` [step, variable] across its own step of the data, of which the first ends at `row`.
  /// It is step() on several points at once, and several times as fast.
  void step_rows(std::size_t mode, const Dataset& data, std::size_t row, std::span<double> points);
  /// [step, variable]: the same for each row of a run but its last.
  Matrix step_run(std::size_t mode, const Dataset& data, const Series& run);

  /// The rate, with all of the library's `features` [term] and the `jacobian` [state, state] of the rate.
  void differentiate(std::size_t mode, std::span<const double> point, std::span<double> rate,
                     std::span<double> features, std::span<double> jacobian);

 private:
  struct Summand {
    std::size_t term;
    double coefficient;
  };
  struct Product {
    std::size_t term, parent, variable;
  };
  /// One mode's equations, without their zeros.
  struct Equations {
    std::vector<Summand> summands;
    std::vector<std::size_t> ends;  ///< [state]: where its summands end.
    bool polynomial = true;
    std::vector<Product> products;  ///< Of a polynomial: just the monomials that it needs, parents first.
  };

  /// For points that are plain numbers, or vectors of them.
  template <class Number>
  struct Scratch {
    explicit Scratch(const Model& model);
    std::vector<Number> features, stage, slope, sum;
  };

  Equations compile(const Matrix& coefficients) const;
  template <class Number>
  static void sum(const Equations& equations, const Number* features, Number* rate);
  template <class Number>
  void evaluate(const Equations& equations, const Number* point, Number* rate, Scratch<Number>& scratch) const;
  template <class Number>
  void integrate(const Equations& equations, const Number& dt, int substeps, const Number* next_inputs, Number* point,
                 Scratch<Number>& scratch) const;

  const Model& model_;
  std::vector<Equations> modes_;
  std::vector<double> slopes_;
  Scratch<double> scratch_;
};

}  // namespace amore
