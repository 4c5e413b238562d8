// What a task measured: the same figures as text for the summary and as scores.json for scripts.
#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/metrics.hpp"
#include "core/recording/recording.hpp"
#include "models/fit.hpp"
#include "models/forecast/forecast.hpp"
#include "tools/job/job.hpp"
#include "tools/tasks/evidence.hpp"

namespace amore {

/// The true equations of one label, by state and then by term.
struct TrueMode {
  using Equations = std::map<std::string, std::map<std::string, double>>;
  Equations rates;
  Equations feedthrough;
};
using Truth = std::vector<TrueMode>;

/// The equations in the job's `truth` file, if it names one. Throws InputError if they cannot score this recording.
Truth read_truth(const Job& job, const Recording& recording);

struct EquationScores {
  double rer = 0;
  std::size_t wrong_terms = 0;  ///< Missing plus spurious.
};

struct ModeScores {
  std::size_t rows = 0;
  double log_likelihood = 0;  ///< Per row.
  std::optional<SegmentationScores> segmentation;
  std::optional<EquationScores> equations;
};

/// A series' first row ends no step, so its label is not scored.
ModeScores score_modes(const Recording& recording, const Model& model, const Segmentation& found, const Truth& truth);

/// Over the forecast rows whose actual value is known.
struct ForecastComparison {
  std::vector<std::string> states;
  std::size_t rows = 0;
  ForecastScores model;
  ForecastScores hold;           ///< Of holding the last value that the forecast was given.
  std::vector<double> coverage;  ///< [state]: the share of values inside a finite interval.
  double unbounded = 0;          ///< The share of all the intervals that are infinite.
};

/// A row without a point was given, or lies past the horizon. An angle's errors go the shorter way round.
ForecastComparison compare_forecast(const Model& model, const Dataset& data, const Forecast& forecast,
                                    const ForecastSettings& settings);

/// Paths that blew up, infinite intervals, and coverage far below the level.
std::vector<std::string> forecast_warnings(const Forecast& forecast, const ForecastComparison& scores, double level);

/// It has no rows if there was nothing to score.
TextTable scores_table(const ForecastComparison& scores);

std::string scores_text(const ModeScores& scores);

/// `fit` is null for a segmentation by a saved model.
std::string scores_json(const ModeScores& scores, const Model& model, const Fit* fit = nullptr);
std::string scores_json(const ForecastComparison& scores);
std::string scores_json(const Model& model, const Validation& validation);

}  // namespace amore
