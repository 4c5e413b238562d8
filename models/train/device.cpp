#include "models/train/device.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <stdexcept>
#include <utility>
#include <vector>

#include "core/error.hpp"
#include "core/statistics.hpp"
#include "models/inference/segment.hpp"

namespace amore {
namespace {

/// Of segmenting made-up rows, with the copies to and from the device. The first call pays for starting up.
double seconds_on(ops::Device& device, const DeviceLoad& load) {
  Switching switching = memoryless_switching(std::max<std::size_t>(load.modes, 2), 0.9);
  switching.stay = Matrix(switching.stay.rows(), load.counts, 0.9);
  const Array2<float> emissions(load.series * load.rows, switching.stay.rows());
  std::vector<Series> series;
  series.reserve(load.series);
  for (std::size_t s = 0; s < load.series; ++s) series.push_back({s * load.rows, load.rows});
  double least = kInfinity;
  for (int call = 0; call < 3; ++call) {
    const auto start = std::chrono::steady_clock::now();
    smooth(switching, emissions, series, {}, {}, &device);
    least = std::min(least, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  }
  return least;
}

bool is_faster(ops::Device& gpu, ops::Device& cpu, DeviceLoad load) {
  constexpr std::size_t kMostRows = 1U << 16U;
  load.rows = std::clamp<std::size_t>(load.rows, 1, kMostRows);
  load.series = std::clamp<std::size_t>(load.series, 1, kMostRows / load.rows);
  const double to_beat = seconds_on(cpu, load);
  // The least of launches shows whether the GPU works at all, and spares a slow one the whole load.
  return seconds_on(gpu, {.rows = 2}) < to_beat && seconds_on(gpu, load) < to_beat;
}

}  // namespace

DeviceLoad load_of(const Model& model, const Dataset& data) {
  const std::size_t series = std::max<std::size_t>(data.series.size(), 1);
  return {series, data.rows() / series, model.modes.size(), model.switching.stay.cols()};
}

ChosenDevice choose_device(const TrainSettings& settings, const DeviceLoad& load, const Communicator& comm) {
  ChosenDevice chosen{ops::open_device(AMORE_BACKEND_CPU, settings.threads)};
  if (settings.device == DeviceChoice::cpu) return chosen;
  const bool asked_for = settings.device == DeviceChoice::cuda;
  std::unique_ptr<ops::Device> gpu;
  try {
    if (asked_for || ops::has_cuda_driver()) gpu = ops::open_cuda_device(settings.gpu);
    if (gpu && !asked_for && !is_faster(*gpu, *chosen.device, load)) gpu.reset();
  } catch (const std::runtime_error& error) {
    if (asked_for) throw InputError(fmt::format("train.device is \"cuda\", which cannot run here: {}", error.what()));
    gpu.reset();
    chosen.warning = fmt::format("the GPU cannot be used, so the CPU does the work. {}", error.what());
  }
  if (asked_for || !comm.any(gpu == nullptr)) chosen.device = std::move(gpu);
  return chosen;
}

}  // namespace amore
