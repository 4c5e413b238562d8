#include "models/estimate/weak_form.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace amore {
namespace {

/// [step, term + state]: the integral of the features over each step of a run, and the change of the states.
Matrix integrals(const Library& library, const Dataset& data, const Series& run, const Matrix& defects) {
  const std::size_t terms = library.size();
  Matrix steps(run.length - 1, terms + data.states.size());
  std::vector<double> before(terms), after(terms);
  library.evaluate(data.values.row(run.begin), after);
  for (std::size_t t = 0; t < steps.rows(); ++t) {
    const std::size_t row = run.begin + t + 1;
    std::swap(before, after);
    library.evaluate(data.values.row(row), after);
    const double half = (data.time[row] - data.time[row - 1]) / 2;
    for (std::size_t p = 0; p < terms; ++p) steps(t, p) = half * (before[p] + after[p]);
    for (std::size_t m = 0; m < data.states.size(); ++m) {
      steps(t, terms + m) = data.values(row, m) - data.values(row - 1, m) - (defects.empty() ? 0 : defects(row, m));
    }
  }
  return steps;
}

}  // namespace

WeakForm weak_form(const Library& library, const Dataset& data, std::span<const Series> runs, const DataScales& scales,
                   const Matrix& defects) {
  WeakForm form{.terms = library.size(), .rows = Matrix(0, library.size() + data.states.size())};
  std::vector<double> taper, sum(form.rows.cols());
  for (const Series& run : runs) {
    const Matrix steps = integrals(library, data, run, defects);
    const std::size_t window = std::min(scales.window, steps.rows());
    taper.resize(window);
    double total = 0;
    for (std::size_t i = 0; i < window; ++i) {
      total += taper[i] = std::sin(std::numbers::pi * static_cast<double>(i + 1) / static_cast<double>(window + 1));
    }
    // A run shorter than the window makes a noisier row, which is scaled down to match.
    const double shortfall = static_cast<double>(window) / static_cast<double>(scales.window);
    const double scale = shortfall * std::sqrt(shortfall) / (total * scales.time_step);

    form.chains.push_back({form.size(), 0, run.scene});
    for (std::size_t first = 0; first + window <= steps.rows(); first += (window + 1) / 2) {
      std::ranges::fill(sum, 0.0);
      for (std::size_t i = 0; i < window; ++i) {
        for (std::size_t j = 0; j < sum.size(); ++j) sum[j] += scale * taper[i] * steps(first + i, j);
      }
      if (!std::ranges::all_of(sum, [](double value) { return std::abs(value) < 1e140; })) continue;
      form.rows.append_row(sum);
      form.centre.push_back(run.begin + first + 1 + window / 2);
      ++form.chains.back().length;
    }
  }
  return form;
}

}  // namespace amore
