#pragma once

#include "models/model/monitor.hpp"
#include "models/search/hypothesis.hpp"

namespace amore {

/// The third stage of a fit. From each row's mode so far, it chooses each mode's terms and refits them without
/// shrinkage on all the data, merges and drops modes, segments again, and numbers the modes by falling share.
/// The paper's recipe ends with its own Euler step and Gaussian noise.
Hypothesis refine(Model model, Segmentation segmentation, const Problem& problem, Recipe recipe, Monitor& monitor);

/// In place of refine(): segments again and numbers the modes by falling share, and leaves their equations alone.
Hypothesis as_trained(Model model, Segmentation segmentation, const Problem& problem);

}  // namespace amore
