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
                 .noise_gain = Matrix(0, data.noise_gain.cols()),
                 .comm = data.comm};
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
      if (!data.noise_gain.empty()) blocks.noise_gain.append_row(data.noise_gain.row(first));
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

void Decimated::stretch(DataScales& of_rows) const {
  of_rows.stride = stride;
  of_rows.margin = scales.margin * stride;
  of_rows.shortest_visit = std::min<std::size_t>(scales.shortest_visit * stride, AMORE_MAX_COUNTS);
}

std::optional<Decimated> decimated(const Problem& problem) {
  constexpr std::size_t kWidestWindow = 32;
  constexpr double kFewestBlocks = 1000, kFewestInASeries = 100;
  const Dataset& data = problem.data;
  const double rows = data.comm->sum(static_cast<double>(data.rows()));
  const double most =
      rows / std::max(kFewestBlocks, kFewestInASeries * data.comm->sum(static_cast<double>(data.series.size())));
  std::optional<Decimated> coarse;
  for (std::size_t stride = 2;
       static_cast<double>(stride) <= most && (coarse ? coarse->scales : problem.scales).window > kWidestWindow;
       stride *= 2) {
    Dataset blocks = block_means(data, stride);
    guess_states(blocks, problem.prior.parent);
    if (data.input_slopes.cols() > 0) add_input_slopes(blocks);
    const DataScales scales(blocks, problem.prior.parent);
    coarse = {std::move(blocks), scales, stride};
  }
  return coarse;
}

}  // namespace amore
