// Where Adam and the segment task run.
#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "core/dataset.hpp"
#include "kernels/ops/device.hpp"
#include "models/model/model.hpp"
#include "models/model/settings.hpp"

namespace amore {

/// The chains of one forward-backward call, which is most of the work on a device.
struct DeviceLoad {
  std::size_t series = 1, rows = 1, modes = 1, counts = 1;
};

/// That of segmenting the data.
DeviceLoad load_of(const Model& model, const Dataset& data);

struct ChosenDevice {
  std::unique_ptr<ops::Device> device;
  std::string warning;  ///< Why a GPU that is there cannot be used, if so.
};

/// The device that the settings ask for. Throws InputError, with the reason, if that is CUDA and it cannot run. `auto`
/// takes a GPU only if that runs the load faster than the CPU does, on every rank.
ChosenDevice choose_device(const TrainSettings& settings, const DeviceLoad& load = {},
                           const Communicator& comm = alone());

}  // namespace amore
