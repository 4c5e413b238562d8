#include "models/train/residuals.hpp"

#include <amore/kernels.hpp>
#include <cmath>
#include <numeric>

#include "core/statistics.hpp"
#include "models/train/steps.hpp"

namespace amore {
namespace {

/// Of residuals with these squares. Under heavy tails the median stands in for the mean.
double variance_from(std::span<double> squares, bool gaussian) {
  if (!gaussian) return quantile(squares, 0.5) / kMedianSquare;
  return std::accumulate(squares.begin(), squares.end(), 0.0) / static_cast<double>(squares.size());
}

}  // namespace

ResidualScales measure_residuals(const TrainStart& start, const Dataset& data, const TrainUnits& units,
                                 std::span<const std::size_t> sample) {
  const Model& model = start.model;
  const std::size_t terms = model.library.size();
  const amore_library library{static_cast<std::int32_t>(units.columns()), static_cast<std::int32_t>(terms),
                              units.terms().data()};
  const double end_weight = step_scheme(model) == AMORE_SCHEME_EULER ? 0 : 0.5;
  ResidualScales scales{.variance = Matrix(model.modes.size(), model.states, 1), .term = std::vector(terms, 0.0)};
  Array2<std::vector<double>> squares(model.modes.size(), model.states);

  StepEncoder encoder(start, data, units);
  kernels::Host host(AMORE_BACKEND_REFERENCE);
  Array2<float> ends(2, units.columns());
  Array2<float> features(2, terms);
  std::vector<double> step(terms);
  for (const std::size_t row : sample) {
    const double dt = encoder.encode(row, ends.row(0), ends.row(1)).dt;
    if (dt == 0) continue;
    host.features(library, 2, ends.flat().data(), features.flat().data());
    for (std::size_t p = 0; p < terms; ++p) {
      step[p] = dt * std::lerp(double{features(0, p)}, double{features(1, p)}, end_weight);
      scales.term[p] += step[p] * step[p];
    }
    const int mode = start.modes.empty() ? -1 : start.modes[row];
    if (mode < 0) continue;
    for (std::size_t m = 0; m < model.states; ++m) {
      double residual = ends(1, m);
      for (std::size_t p = 0; p < terms; ++p) {
        residual -= model.modes[mode].coefficients(m, p) / units.coefficient(m, p) * step[p];
      }
      squares(mode, m).push_back(residual * residual);
    }
  }
  for (double& term : scales.term) term = std::sqrt(term / static_cast<double>(sample.size()));
  for (std::size_t i = 0; i < squares.flat().size(); ++i) {
    std::vector<double>& seen = squares.flat()[i];
    if (!seen.empty()) scales.variance.flat()[i] = variance_from(seen, model.degrees_of_freedom == 0);
  }
  return scales;
}

}  // namespace amore
