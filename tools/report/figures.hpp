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

std::string residuals_panel(const ReportInput& input);
std::string forecast_panel(const ReportInput& input);

}  // namespace amore
