// A system's equations, and their flow from one row to the next, with derivatives in forward mode.
#pragma once

#include <cstddef>
#include <cstdint>

#include "amore/kernels.h"
#include "kernels/carver.hpp"

namespace amore::kernels::reference {

/// A view of a row-major matrix in the workspace.
struct Matrix {
  Matrix(double* first, std::int64_t height, std::int64_t width) : data(first), rows(height), columns(width) {}
  Matrix(Carver& carver, std::int64_t height, std::int64_t width)
      : Matrix(carver.take<double>(height * width), height, width) {}

  double* operator[](std::int64_t row) const { return data + row * columns; }
  std::int64_t size() const { return rows * columns; }

  double* data;
  std::int64_t rows;
  std::int64_t columns;
};

/// A step from one row of the table to the next or the previous one.
struct RowStep {
  std::int64_t from;
  std::int64_t to;
  double dt;  ///< negative when going backwards
};

/// A jet has a row for each state: a value, its M derivatives by the states, and its F by the free coefficients.
/// So the jet of the flow is [x | Phi | Psi], and that of the observation's terms is [g | dg/dx | dg/dw].
class Flow {
 public:
  Flow(Carver& carver, const amore_innovation_call& call, int free_summands);

  /// The jet of g in a mode, at state x and a row's inputs. It lasts until the next call.
  Matrix observe(int mode, const double* x, std::int64_t row) const;

  /// The jet of a mode's flow from x along a step. It lasts until the next call.
  Matrix advance(int mode, const double* x, const RowStep& step) const;

 private:
  void set_inputs(std::int64_t row) const;
  void set_inputs(const RowStep& step, double fraction) const;
  void evaluate(int mode, int first_equation, const Matrix& state, std::int64_t columns, const Matrix& sum) const;
  void start_at(const double* x) const;
  void integrate(int mode, const RowStep& step, int substeps, std::int64_t columns) const;
  void step_implicitly(int mode, double h) const;

  const amore_innovation_call& call_;
  const amore_system& system_;
  Matrix values_;  ///< a row for each value of the program
  Matrix state_;
  Matrix stage_;
  Matrix slope_;
  Matrix mean_slope_;
  Matrix denominator_;  ///< of the implicit rule
};

}  // namespace amore::kernels::reference
