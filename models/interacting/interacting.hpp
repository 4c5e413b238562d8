// AMORE-MIO: objects that share their modes, and make one another switch. docs/objects.md describes the model.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/dataset.hpp"
#include "models/forecast/forecast.hpp"
#include "models/inference/segment.hpp"
#include "models/model/model.hpp"
#include "models/model/monitor.hpp"
#include "models/model/settings.hpp"
#include "models/train/checkpoint.hpp"
#include "models/train/train.hpp"

namespace amore {

/// Throws InputError unless some two objects of a scene take a step together, and no scene has too many objects.
void require_shared_steps(const Dataset& data);

/// The series, with each scene's objects ordered by their first rows. Sums and random draws follow this order, so
/// that renumbering the objects changes no result.
std::vector<Series> canonical_order(const Dataset& data);

/// The stage of a fit after the shared modes are settled: trains Model::interactions by the ELBO, and changes nothing
/// else in the model.
Trained train_interactions(Model model, const Dataset& data, const FitSettings& settings, Checkpoint& checkpoint,
                           Monitor& monitor);

/// One directed pair at one step.
struct Edge {
  std::size_t row = 0;         ///< The receiver's row at the end of the step.
  std::size_t sender_row = 0;  ///< The sender's row at the same time.
  float probability = 0;       ///< That the sender acted on the receiver in that step.
};

struct SceneSegmentation {
  Segmentation segmentation;
  std::vector<Edge> edges;  ///< By scene, then time, then the receiver's and the sender's series.
};

/// Infers the edges, and then each object's modes given them. The model must have interactions.
SceneSegmentation segment_scenes(const Model& model, const Dataset& data, ops::Device* device = nullptr);

/// [sender, receiver], each by its place in its scene: the expected number of interactions over all scenes.
Matrix interaction_graph(const Dataset& data, std::span<const Edge> edges);

/// forecast() for a model with interactions: steps each scene's objects together, with edges from the prior.
Forecast forecast_scenes(const Model& model, const Dataset& data, const ForecastSettings& settings);

}  // namespace amore
