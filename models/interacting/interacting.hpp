// AMORE-MIO: objects that share their modes, and make one another switch. docs/objects.md describes the model.
#pragma once

#include <cstddef>
#include <vector>

#include "core/dataset.hpp"
#include "models/model.hpp"
#include "models/monitor.hpp"
#include "models/segment.hpp"
#include "models/settings.hpp"
#include "models/train/checkpoint.hpp"
#include "models/train/train.hpp"

namespace amore {

/// Throws InputError unless some two objects of a scene take a step together, and no scene has too many objects.
void require_company(const Dataset& data);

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
SceneSegmentation segment_scenes(const Model& model, const Dataset& data);

}  // namespace amore
