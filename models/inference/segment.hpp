#pragma once

#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/inference/device.hpp"
#include "models/model/model.hpp"

namespace amore {

/// Each row's mode, given its whole series. A row's mode is the one that drove the step ending at that row.
struct Segmentation {
  std::vector<int> modes;   ///< [row]
  Array2<float> posterior;  ///< [row, mode]
  double log_likelihood = 0;
};

/// [row, mode]: how well each mode explains the step ending at each row of prepared data. For a filtered model this
/// draws on later rows too. `points` [row, variable] gets the estimate of each point from the rows up to it.
Array2<float> log_emissions(const Model& model, const Dataset& data, ops::Device* device = nullptr,
                            Matrix* points = nullptr);

/// Rules out, in each row whose mode is known, every other mode.
void impose_known_modes(std::span<const int> known_modes, Array2<float>& log_emission);

/// What other objects do in the step into each row, with the meaning it has in amore_chain.
struct OutsideEvents {
  std::vector<float> interrupt;  ///< [row]; empty if nothing does anything.
  Array2<float> log_transition;  ///< [row, from * modes + to], in place of the switching law's.
};

/// Runs forward-backward over each series of `log_emission` [row, mode]. The switching law's network reads `values`
/// [row, variable], which may be empty if it has none. Without a device it runs on the CPU.
Segmentation smooth(const Switching& switching, const Array2<float>& log_emission, std::span<const Series> series,
                    const Matrix& values = {}, const OutsideEvents& events = {}, ops::Device* device = nullptr);

/// The same for more rows, each of which repeats the one that `row_of` names.
Segmentation repeated(const Segmentation& found, std::span<const std::size_t> row_of);

/// Smooths each series by itself.
Segmentation segment(const Model& model, const Dataset& recording, ops::Device* device = nullptr);

}  // namespace amore
