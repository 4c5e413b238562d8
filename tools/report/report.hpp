#pragma once

#include <span>
#include <string>

#include "core/dataset.hpp"
#include "models/inference/segment.hpp"
#include "models/model/model.hpp"
#include "tools/job/fit_log.hpp"

namespace amore {

/// A finished fit.
struct ReportInput {
  std::string title;
  std::string size;  ///< Of all the data, of which the figures may see only a share.
  const Model& model;
  const Dataset& data;  ///< As it was recorded.
  const Segmentation& segmentation;
  std::span<const LossPoint> losses;
  std::span<const std::string> notes;
  Matrix interactions;  ///< [sender, receiver]: the expected number of them; empty for objects on their own.
};

/// One page with no script and no link to another file. Every figure draws a bounded part of the data and every text
/// is cut to a bounded length, so the page stays under 5 MB, and takes about the same time, for any fit.
std::string report_html(const ReportInput& input);

}  // namespace amore
