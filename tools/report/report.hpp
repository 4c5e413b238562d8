#pragma once

#include <span>
#include <string>

#include "core/dataset.hpp"
#include "models/forecast/forecast.hpp"
#include "models/inference/segment.hpp"
#include "models/model/model.hpp"
#include "tools/job/fit_log.hpp"
#include "tools/tasks/evidence.hpp"

namespace amore {

/// What a page opens with, as plain text: the model's verdict comes first.
struct PageHead {
  std::string title;
  std::string headline;
  const Model& model;
  std::span<const std::string> notes;
};

/// A finished fit.
struct ReportInput {
  const Model& model;
  const Dataset& data;  ///< As it was recorded.
  const Segmentation& segmentation;
  const Validation& validation;
  TextTable rivals;
  std::span<const LossPoint> losses;
  Matrix interactions;  ///< [sender, receiver]: the expected number of them; empty for objects on their own.
};

/// One page with no script and no link to another file. Every figure draws a bounded part of the data and every text
/// is cut to a bounded length, so the page stays under 5 MB, and takes about the same time, for any fit.
std::string report_html(const PageHead& head, const ReportInput& input);

/// The same for a forecast of `data`, and for a sweep whose best model is the head's.
std::string forecast_html(const PageHead& head, const Dataset& data, const Forecast& forecast, const TextTable& scores);
std::string sweep_html(const PageHead& head, const TextTable& ranking);

}  // namespace amore
