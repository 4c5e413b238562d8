#pragma once

#include <cstddef>
#include <limits>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/model/model.hpp"

namespace amore::interacting {

inline constexpr std::size_t kAbsent = std::numeric_limits<std::size_t>::max();

/// Cuts a list of series into its scenes. Throws InputError if one has too many objects.
std::vector<std::span<const Series>> by_scene(std::span<const Series> series);

/// The rows of these series, one after another: where each row of their subset() came from.
std::vector<std::size_t> rows_of(std::span<const Series> series);

/// [frame, object]: the object's row at each of the scene's distinct times, or kAbsent. A time that an object repeats
/// makes a further frame.
Array2<std::size_t> line_up(const Dataset& data, std::span<const Series> objects);

/// The objects of one scene, and what the shared modes make of each by itself. Rows are counted within the scene.
struct Scene {
  Scene(const Model& model, const Dataset& whole, std::span<const Series> objects);

  /// Whether the object has a row in this frame, and one before it.
  bool moves(std::size_t frame, std::size_t object) const {
    return rows(frame, object) != kAbsent && rows(frame, object) > data.series[object].begin;
  }

  Dataset data;
  Array2<std::size_t> rows;  ///< [frame, object]
  Array2<float> emission;    ///< [row, mode], in logs
  Array2<float> smoothed;    ///< [row, mode], given the object's whole series
  Matrix filtered;           ///< [row, mode], given its rows so far
  Matrix points;             ///< [row, variable]: the true point, as estimated from its rows so far
};

// What AMORE-MIO's networks read follows. Saved models depend on these layouts.

/// What was known of one object before a step.
struct Past {
  std::span<const double> point;    ///< [variable], at the start of the step
  std::span<const double> earlier;  ///< [variable], a row before that, or the same at the first row
  std::span<const double> modes;    ///< [mode], filtered
};

/// That of an object which moves in this frame.
Past past_of(const Scene& scene, std::size_t frame, std::size_t object);

/// For the prior and the handover: the receiver's states, the sender's offset from them and its change over the last
/// step, the log of their distance now and a row earlier, and both objects' modes. A distance is given in the states'
/// own units, which suits positions, and in units of each state's `spread`, which suits states of different kinds.
void pair_features(std::span<const double> spread, const Past& sender, const Past& receiver, std::span<double> out);

/// For the encoder, which may see the step that ends at `row`: its end, its motion, and the modes on both sides.
void step_features(const Scene& scene, std::size_t row, std::span<double> out);

}  // namespace amore::interacting
