#include "bench/recovery/trial.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/metrics.hpp"
#include "core/random.hpp"
#include "models/dynamics/flow.hpp"
#include "models/fit.hpp"

namespace amore::bench {
namespace {

constexpr std::size_t kRows = 150;
constexpr std::size_t kSubsteps = 8;
constexpr std::size_t kFurtherSeries = 4;
constexpr std::size_t kMostSeries = 100;  // A system is kept only if it can give so many.
constexpr double kStep = 0.03;
constexpr double kBound = 6;

Model draw_equations(Random& random) {
  std::vector<std::string> states{"x", "y", "z"};
  states.resize(2 + random.below(2));
  Model model = blank_model(Library(states, {}), states.size(), 2 + random.below(2));
  for (Mode& mode : model.modes) {
    for (std::size_t m = 0; m < model.states; ++m) {
      for (std::size_t terms = 1 + random.below(3); terms > 0; --terms) {
        const std::size_t p = random.below(model.library.size());
        // A state's own linear term damps it; otherwise nearly all systems would blow up.
        mode.coefficients(m, p) = random.uniform(0.5, 2) * (p == 1 + m || random.below(2) == 0 ? -1 : 1);
      }
    }
  }
  return model;
}

struct Simulated {
  Dataset data;
  std::vector<int> labels;
};

/// Adds a series, unless it leaves the bounds.
void simulate_series(const Model& truth, Random& random, Simulated& made) {
  Flow flow(truth);
  std::vector<double> point(truth.states), values;
  for (double& value : point) value = random.uniform(-1.5, 1.5);
  std::vector<int> labels;
  std::size_t mode = random.below(truth.modes.size()), left = 0;
  for (std::size_t tick = 0; labels.size() < kRows; ++tick, --left) {
    if (left == 0) {
      mode = (mode + 1 + random.below(truth.modes.size() - 1)) % truth.modes.size();
      left = kSubsteps * 25 + random.below(kSubsteps * 45);
    }
    if (tick % kSubsteps == 0) {
      values.insert(values.end(), point.begin(), point.end());
      labels.push_back(static_cast<int>(mode));
    }
    flow.step(mode, kStep / kSubsteps, {}, point);
    if (!std::ranges::all_of(point, [](double value) { return std::abs(value) < kBound; })) return;
  }
  Dataset& data = made.data;
  data.series.push_back({data.rows(), kRows, data.series.size()});
  data.values.resize_rows(data.rows() + kRows);
  std::ranges::copy(values, &data.values(data.rows(), 0));
  for (std::size_t t = 0; t < kRows; ++t) data.time.push_back(kStep * static_cast<double>(t));
  made.labels.insert(made.labels.end(), labels.begin(), labels.end());
}

/// Nothing if over half of the series leave the bounds.
std::optional<Simulated> simulate_system(const Model& truth, Random& random) {
  Simulated made{.data = {.states = truth.library.variables(), .values = Matrix(0, truth.states)}};
  for (std::size_t tried = 0; made.data.series.size() < kMostSeries + kFurtherSeries; ++tried) {
    if (tried > 2 * made.data.series.size() + 4) return std::nullopt;
    simulate_series(truth, random, made);
  }
  return made;
}

/// Adds noise, and puts the data and the truth into other units.
void measure(double noise, Random& random, Dataset& data, Model& truth) {
  // Only monomials keep their form in other units.
  const auto any_unit = [&] {
    return truth.library.settings().terms.empty() ? std::pow(10.0, random.uniform(-4, 4)) : 1;
  };
  const double time_unit = any_unit();
  std::vector<double> units(truth.states), of_term(truth.library.size(), 1);
  std::ranges::generate(units, any_unit);
  if (truth.library.settings().terms.empty()) truth.library.evaluate(units, of_term);
  for (double& time : data.time) time *= time_unit;
  const auto rows = static_cast<double>(data.rows());
  for (std::size_t m = 0; m < truth.states; ++m) {
    double mean = 0, square = 0;
    for (std::size_t row = 0; row < data.rows(); ++row) {
      mean += data.values(row, m) / rows;
      square += data.values(row, m) * data.values(row, m) / rows;
    }
    const double deviation = noise * std::sqrt(square - mean * mean);
    for (std::size_t row = 0; row < data.rows(); ++row) {
      data.values(row, m) = units[m] * (data.values(row, m) + deviation * random.normal());
    }
    for (Mode& mode : truth.modes) {
      for (std::size_t p = 0; p < of_term.size(); ++p) mode.coefficients(m, p) *= units[m] / time_unit / of_term[p];
    }
  }
}

void judge_equations(const Model& truth, const Model& found, std::span<const int> mode_of_label, Recovery& recovery) {
  bool exact = found.modes.size() == truth.modes.size() && mode_of_label.size() == truth.modes.size();
  recovery.modes.add(exact);
  for (std::size_t k = 0; exact && k < truth.modes.size(); ++k) {
    const auto present = [](double value) { return value != 0; };
    exact = mode_of_label[k] >= 0 &&
            std::ranges::equal(truth.modes[k].coefficients.flat(), found.modes[mode_of_label[k]].coefficients.flat(),
                               {}, present, present);
  }
  recovery.terms.add(exact);
  for (std::size_t k = 0; exact && k < truth.modes.size(); ++k) {
    const Mode& mode = found.modes[mode_of_label[k]];
    for (std::size_t i = 0; i < mode.coefficients.flat().size(); ++i) {
      const double wanted = truth.modes[k].coefficients.flat()[i];
      if (wanted == 0) continue;
      recovery.coefficients.add(std::abs(mode.coefficients.flat()[i] - wanted) <= 1.96 * mode.standard_error.flat()[i]);
    }
  }
}

void judge_forecasts(const Model& found, const Dataset& further, Tally& covered) {
  constexpr std::size_t kContext = 10;
  const Forecast ahead = forecast(found, further, {.context = kContext});
  for (const Series& series : further.series) {
    for (std::size_t row = series.begin + kContext; row < series.end(); ++row) {
      for (std::size_t m = 0; m < found.recorded(); ++m) {
        covered.add(ahead.lower(row, m) <= further.values(row, m) && further.values(row, m) <= ahead.upper(row, m));
      }
    }
  }
}

}  // namespace

void run_trial(const TrialSettings& settings, Recovery& recovery) {
  Random random(settings.seed);
  Model truth;
  std::optional<Simulated> made;
  while (!made) {
    truth = settings.outside ? with_foreign_term(draw_equations(random), random) : draw_equations(random);
    made = simulate_system(truth, random);
  }
  measure(settings.noise, random, made->data, truth);

  const std::span<const Series> series = made->data.series;
  const Dataset data = subset(made->data, series.first(std::min(settings.series, kMostSeries)));
  Monitor unheard;
  const Fit found = fit(data, {}, unheard);
  recovery.trust.add(truth, found, data, std::span(made->labels).first(data.rows()));
  if (settings.outside) return;
  const auto matched = score_segmentation(std::span(made->labels).first(data.rows()), found.segmentation.modes);
  judge_equations(truth, found.model, matched.mode_of_label, recovery);
  judge_forecasts(found.model, subset(made->data, series.last(kFurtherSeries)), recovery.forecasts);
}

}  // namespace amore::bench
