#include "models/assess/new_data.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/names.hpp"
#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/assess/residuals.hpp"
#include "models/automaton/explain.hpp"
#include "models/dynamics/system.hpp"
#include "models/inference/observations.hpp"
#include "models/inference/segment.hpp"

namespace amore {
namespace {

double filled_cells(const Model& model, const Dataset& data, std::size_t row) {
  const auto cells = data.observations().row(row).first(model.recorded());
  return static_cast<double>(std::ranges::count_if(cells, [](double cell) { return !std::isnan(cell); }));
}

/// Where the header names no units, a change of them still shows as one of size.
std::vector<std::string> size_warnings(const Model& model, const Dataset& data) {
  std::vector<std::string> warnings;
  const auto compare = [&](const std::string& what, double here, double fitted) {
    constexpr double kFar = 10;
    if (!(here > 0 && fitted > 0) || std::max(here / fitted, fitted / here) < kFar) return;
    warnings.push_back(
        fmt::format("{} is {:.3g} here, and was {:.3g} in the fit. Are the units the same?", what, here, fitted));
  };
  std::vector<double> steps;
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row)
      steps.push_back(data.time[row] - data.time[row - 1]);
  }
  compare("the time step", quantile(steps, 0.5), model.time_step);
  const std::vector<double> extent = extent_of(data);
  constexpr std::size_t kFewestRows = 64;  // A short context need not reach the fitted range.
  std::size_t rows = 0;
  for (std::size_t row = 0; row < data.rows() && rows < kFewestRows; ++row) rows += filled_cells(model, data, row) > 0;
  for (std::size_t m = 0; m < std::min(extent.size(), model.automaton.extent.size()); ++m) {
    if (model.wrap(m).period > 0) continue;  // Its extent counts all its turns.
    if (rows < kFewestRows && extent[m] < model.automaton.extent[m]) continue;
    compare("the largest value of " + in_quotes(data.states[m]), extent[m], model.automaton.extent[m]);
  }
  return warnings;
}

}  // namespace

LogDensity mean_log_density(const Model& model, const Dataset& recording) {
  constexpr std::size_t kPiece = 256, kSteps = 2048;
  constexpr double kFewest = 16;
  if (const auto joined = join_split_rows(recording)) return mean_log_density(model, joined->data);
  const Prepared all(model, recording);
  std::vector<Series> recorded = all->series;  // Without the rows that only ask for a forecast.
  for (Series& series : recorded) {
    while (series.length > 0 && filled_cells(model, *all, series.end() - 1) == 0) --series.length;
  }
  Dataset data = pool_runs(*all, draw_runs(*all, cut_runs(recorded, kPiece), kSteps, 0), 0).data;
  if (data.rows() == 0) return {kUnknown, kUnknown};
  data.known_modes.clear();
  const Model floored = with_noise_floor(model);
  const std::vector<double> variance = KernelSystem(floored).outlier_variance;
  const Array2<float> scores = log_emissions(floored, data);

  Moments densities;
  double rows = 0;
  for (const Series& series : data.series) {
    double seen = filled_cells(model, data, series.begin);
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      const double cells = filled_cells(model, data, row);
      // The filter has no prediction to speak of before it has seen as many cells as there are states.
      const bool settled = std::exchange(seen, seen + cells) >= static_cast<double>(model.states);
      if (!settled || cells == 0 || data.time[row] == data.time[row - 1]) continue;
      double density = std::ranges::max(scores.row(row));
      for (std::size_t m = 0; m < model.recorded(); ++m)
        density += std::isnan(data.observations()(row, m)) ? 0 : std::log(variance[m]) / 2;
      constexpr double kLeast = -50;  // So that a few wild cells do not pass for a misfit.
      densities.add(std::max(density / cells, kLeast));
      ++rows;
    }
  }
  return {rows < kFewest ? kUnknown : densities.mean(), std::sqrt(densities.variance() / rows)};
}

std::vector<std::string> verdict_warnings(const Model& model) {
  if (!model.verdict || model.verdict->trusted()) return {};
  std::string text = "the model is not trusted.";
  for (const std::string& reason : model.verdict->reasons) text += ' ' + reason;
  return {text};
}

std::vector<std::string> unit_warnings(const Model& model, std::span<const std::string> units) {
  std::vector<std::string> warnings;
  for (std::size_t i = 0; model.verdict && i < std::min(units.size(), model.verdict->units.size()); ++i) {
    const std::string& fitted = model.verdict->units[i];
    if (units[i].empty() || fitted.empty() || units[i] == fitted) continue;
    const std::size_t variable = i < model.recorded() ? i : i + model.latent;
    warnings.push_back(fmt::format("{} is in {} here, and was in {} in the fit. Nothing is converted",
                                   i + 1 == units.size() ? "the time" : in_quotes(model.library.variables()[variable]),
                                   in_quotes(units[i]), in_quotes(fitted)));
  }
  return warnings;
}

std::vector<std::string> likelihood_warnings(const Model& model, const Dataset& recording) {
  constexpr double kFarBelow = 0.8;  // In nats a cell: what errors of twice the size cost.
  constexpr double kSigmas = 3;
  if (!model.verdict) return {};
  const LogDensity here = mean_log_density(model, recording);
  const double loss = model.verdict->log_density - here.mean;
  if (!(loss > kFarBelow + kSigmas * here.standard_error)) return {};
  return {
      fmt::format("the model does not fit this data: the log-likelihood is {:.2g} a cell below the fit's. The "
                  "units, the sensors' noise or the system may differ. If it is the system, fit again",
                  loss)};
}

std::vector<std::string> new_data_warnings(const Model& model, const Dataset& recording) {
  std::vector<std::string> all;
  for (const auto& some : {unit_warnings(model, recording.units), size_warnings(model, recording),
                           likelihood_warnings(model, recording)}) {
    all.insert(all.end(), some.begin(), some.end());
  }
  return all;
}

}  // namespace amore
