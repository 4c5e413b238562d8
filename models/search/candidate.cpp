#include "models/search/candidate.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "models/inference/noise_level.hpp"
#include "models/inference/smoother.hpp"

namespace amore {
namespace {

Prepared with_guesses(const Dataset& recording, const Model& model, std::span<const std::size_t> parent) {
  Prepared data(model, recording);
  bool incomplete = model.latent > 0 || data->observed.cols() > 0;
  for (std::size_t m = 0; m < model.recorded(); ++m) incomplete = incomplete || is_sparse(*data, m);
  if (incomplete) guess_states(data.edit(), parent);
  if (!recording.inputs.empty()) add_input_slopes(data.edit());
  return data;
}

}  // namespace

Frame::Frame(const Dataset& from, const Model& model, const FitSettings& job, ops::Device* on)
    : recording(from),
      settings(job),
      device(on),
      parent(parents_of(model)),
      data(with_guesses(from, model, parent)),
      scales(*data, parent) {
  if (std::ranges::max(scales.typical_noise) > 0 || std::ranges::max(scales.typical_reading) > 0)
    data.edit().noise_gain = noise_gains(*data, scales.typical_noise, scales.typical_reading);
}

void Frame::smooth_states(const Model& model, std::span<const int> modes) {
  if (model.latent > 0 || scales.sparse || model.has_feedthrough()) estimate_states(model, modes, data.edit(), device);
  // A velocity's first guess has about the right size. That of any other latent state is mostly noise.
  if (model.latent > (settings.second_order ? model.recorded() : 0)) scales.motion = DataScales(*data, parent).motion;
}

void Frame::delay_inputs(const Model& model) {
  const Prepared delayed(model, recording);
  Dataset& own = data.edit();
  for (std::size_t row = 0; row < own.rows(); ++row) {
    std::ranges::copy(delayed->values.row(row).subspan(model.states), &own.values(row, model.states));
    if (!own.observed.empty())
      std::ranges::copy(delayed->observations().row(row).subspan(model.states), &own.observed(row, model.states));
  }
  add_input_slopes(own);
}

Candidate::Candidate(std::shared_ptr<Frame> seen, Model start)
    : Hypothesis{.model = std::move(start)},
      frame(std::move(seen)),
      prior(model.library, *frame->data, frame->settings, frame->parent) {}

Candidate Candidate::on(const Dataset& recording, Model model, const FitSettings& settings, ops::Device* device) {
  auto frame = std::make_shared<Frame>(recording, model, settings, device);
  Candidate candidate(std::move(frame), std::move(model));
  candidate.segmentation = segment(candidate.model, *candidate.frame->data, device);
  candidate.frame->smooth_states(candidate.model, candidate.segmentation.modes);
  return candidate;
}

void Candidate::set_library(LibrarySettings settings) {
  model = with_library(model, Library(model.library.variables(), std::move(settings)));
  prior = Prior(model.library, *frame->data, frame->settings, frame->parent);
}

void Candidate::forbid_nonlinear_terms() {
  for (std::size_t e = 0; e < prior.common.rows(); ++e) {
    for (Constraint& constraint : prior.common.row(e).subspan(1 + model.library.variables().size())) {
      if (constraint.kind == TermRule::Kind::allow) constraint.kind = TermRule::Kind::forbid;
    }
  }
}

bool Candidate::delay_is_free(std::size_t input) const {
  return std::ranges::none_of(frame->settings.delays,
                              [&](const auto& given) { return given.first == model.input_names()[input]; });
}

Leftover leftover_of(const Hypothesis& hypothesis, const DataScales& scales) {
  constexpr double kNegligible = 1e-5, kNegligibleIfWhite = 1e-3;  // Of a step's motion.
  constexpr double kWhite = 1.5, kManyOutliers = 0.03;
  Leftover found = Leftover::negligible;
  double steps = 0, outliers = 0;
  for (const ModeFit& fit : hypothesis.fits) {
    steps += fit.normal.steps + fit.normal.outliers;
    for (std::size_t column = 0; column < scales.recorded && fit.normal.steps > 0; ++column) {
      double process = 0;  // What the column's chain of states adds to its variance in a step.
      for (std::size_t m = 0; m < scales.column.size(); ++m) {
        if (scales.column[m] == column)
          process += fit.noise.process[m] * std::pow(scales.time_step, 2 * scales.depth[m] + 1);
      }
      const double share = std::sqrt(2 * fit.noise.measurement[column] + process) / scales.motion[column];
      const bool white = fit.normal.inflation(column) < kWhite;
      if (share < (white ? kNegligibleIfWhite : kNegligible)) continue;
      // A sensor's step makes errors that last for as long as the reading stays.
      const bool rounded = fit.noise.deviation(column, scales.time_step) < 1.2 * scales.rounding[column];
      if (process > 0 || !(white || rounded)) return Leftover::patterned;
      found = Leftover::white;
    }
    outliers += fit.normal.outliers;
  }
  return outliers > kManyOutliers * steps ? Leftover::patterned : found;
}

}  // namespace amore
