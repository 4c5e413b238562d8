#pragma once

#include <memory>
#include <span>
#include <vector>

#include "models/inference/observations.hpp"
#include "models/search/hypothesis.hpp"

namespace amore {

/// A recording as it is seen by all models with the same states and inputs. It keeps references to its arguments,
/// but for the model.
struct Frame {
  Frame(const Dataset& from, const Model& model, const FitSettings& job, ops::Device* on);

  /// Sets what the weak form, the switching network and the guards see of the states that were not recorded.
  void smooth_states(const Model& model, std::span<const int> modes);
  /// Reads the inputs again, after this model's dead times.
  void delay_inputs(const Model& model);

  const Dataset& recording;
  const FitSettings& settings;
  ops::Device* device;
  std::vector<std::size_t> parent;  ///< As parents_of() gives them.
  Prepared data;
  DataScales scales;
};

/// A hypothesis together with all that it is fitted against, so that those of different structures can compete.
struct Candidate : Hypothesis {
  Candidate(std::shared_ptr<Frame> seen, Model start);
  /// On a frame of its own, with the model's segmentation and states.
  static Candidate on(const Dataset& recording, Model model, const FitSettings& settings, ops::Device* device);

  Problem problem(bool final = false) const { return {*frame->data, frame->scales, prior, final, frame->device}; }
  void adopt(Hypothesis hypothesis) { static_cast<Hypothesis&>(*this) = std::move(hypothesis); }
  /// Keeps the terms that the new library has too. The modes must then be fitted again.
  void set_library(LibrarySettings settings);
  /// Until the library is next set.
  void forbid_nonlinear_terms();
  /// Whether the job leaves an input's dead time to the fit.
  bool delay_is_free(std::size_t input) const;

  std::shared_ptr<Frame> frame;
  Prior prior;
};

/// What the equations leave over.
enum class Leftover {
  patterned,   ///< Process noise, correlation or many outliers: something may be missing.
  white,       ///< Measurement noise alone.
  negligible,  ///< Far below a step's motion, like the error of a solver or of rounding.
};
Leftover leftover_of(const Hypothesis& hypothesis, const DataScales& scales);

}  // namespace amore
