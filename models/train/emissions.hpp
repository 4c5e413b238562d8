// p(row | earlier rows, mode) on the tape, while the equations are trained.
#pragma once

#include <functional>

#include "models/train/equations.hpp"
#include "models/train/windows.hpp"

namespace amore {

/// [window, row, mode] for a batch, as log-densities in the data's units. It owns its data on the device.
using Emissions = std::function<autodiff::Var(autodiff::Tape&, const autodiff::Choice&)>;

/// By the innovations kernel, as segmentation calls it. Where that comes to Gaussian Euler steps between full rows, the
/// step likelihood gives the same numbers sooner. The equations must outlive the result.
Emissions trained_emissions(autodiff::Device& device, const TrainedEquations& equations, const Dataset& data,
                            const TrainUnits& units, const TrainWindows& windows);

}  // namespace amore
