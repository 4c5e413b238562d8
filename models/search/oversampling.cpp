#include "models/search/oversampling.hpp"

#include <algorithm>

#include "amore/kernels.h"
#include "core/statistics.hpp"
#include "models/inference/observations.hpp"

namespace amore {
namespace {

/// The means of what was recorded. The last rows of a series, which fill no block, are left out.
Dataset block_means(const Dataset& data, std::size_t stride) {
  Dataset blocks{.states = data.states,
                 .inputs = data.inputs,
                 .values = Matrix(0, data.values.cols()),
                 .comm = data.comm,
                 .clock = data.clock};
  std::vector<double> means(data.values.cols());
  for (const Series& series : data.series) {
    if (series.length >= stride) blocks.series.push_back({blocks.rows(), series.length / stride, series.scene});
    for (std::size_t first = series.begin; first + stride <= series.end(); first += stride) {
      for (std::size_t v = 0; v < means.size(); ++v) {
        Moments cells;
        for (std::size_t row = first; row < first + stride; ++row) cells.add(data.observations()(row, v));
        means[v] = cells.empty() ? kUnknown : cells.mean();
      }
      Moments times;
      for (std::size_t row = first; row < first + stride; ++row) times.add(data.time[row]);
      blocks.values.append_row(means);
      blocks.time.push_back(times.mean());
      if (!data.known_modes.empty())
        blocks.known_modes.push_back(std::ranges::max(std::span(data.known_modes).subspan(first, stride)));
    }
  }
  return blocks;
}

}  // namespace

Model Decimated::for_rows(Model model, double time_step) const {
  model.time_step = time_step;
  model.noisy = true;
  for (std::size_t m = 0; m < model.recorded(); ++m) model.measurement_variance[m] *= static_cast<double>(stride);
  const double leaving = 1 - model.switching.stay.flat().back();
  model.switching = memoryless_switching(model.modes.size(), 1 - leaving / static_cast<double>(stride));
  return model;
}

void Decimated::stretch(const DataScales& of_blocks, DataScales& of_rows) const {
  of_rows.stride = stride;
  of_rows.margin = of_blocks.margin * stride;
  of_rows.shortest_visit = std::min<std::size_t>(of_blocks.shortest_visit * stride, AMORE_MAX_COUNTS);
}

std::optional<Decimated> decimated(const Frame& frame, const Model& model) {
  constexpr std::size_t kWidestWindow = 32;
  constexpr double kFewestBlocks = 1000, kFewestInASeries = 100;
  const Dataset& data = frame.recording;
  const double rows = data.comm->sum(static_cast<double>(data.rows()));
  const double most =
      rows / std::max(kFewestBlocks, kFewestInASeries * data.comm->sum(static_cast<double>(data.series.size())));
  std::optional<Decimated> coarse;
  Model angles = blank_model(Library(data.variables(), {.degree = 0}), data.states.size(), 1);
  angles.wraps = model.wraps;
  for (std::size_t stride = 2, window = frame.scales.window;
       static_cast<double>(stride) <= most && window > kWidestWindow; stride *= 2) {
    coarse = {block_means(*Prepared(angles, data), stride), stride};
    window = Frame(coarse->data, model, frame.settings, frame.device).scales.window;
  }
  return coarse;
}

}  // namespace amore
