// The report's panels, each as HTML, or empty where the fit has nothing to show in it.
#pragma once

#include <cstddef>
#include <string>

#include "tools/report/report.hpp"

namespace amore {

/// The most states that get a chart each.
inline constexpr std::size_t kChartedStates = 6;

/// The series, and then the phase portrait.
std::string state_panels(const ReportInput& input);
std::string durations_panel(const ReportInput& input);
std::string loss_panel(const ReportInput& input);

std::string validation_panel(const ReportInput& input);
std::string patterns_panel(const ReportInput& input);

/// A chart of each input along some rows of a recording. The last has the time axis.
std::string input_charts(const Dataset& data, const Series& series);
/// The same after a chart of each state with its forecast.
std::string forecast_charts(const Model& model, const Dataset& data, const Forecast& forecast, const Series& series);

std::string residuals_panel(const ReportInput& input);
std::string forecast_panel(const ReportInput& input);

}  // namespace amore
