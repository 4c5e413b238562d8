#include "models/inference/smoother.hpp"

#include <cmath>

#include "core/sample.hpp"
#include "core/statistics.hpp"
#include "models/inference/filter.hpp"

namespace amore {

void estimate_states(const Model& model, std::span<const int> modes, Dataset& data, ops::Device* device) {
  constexpr std::size_t kLongestWindow = 4096;
  if (data.observed.cols() == 0) data.observed = data.values;
  std::vector<std::vector<Series>> visits(model.modes.size());  // Each starts at the row that it leaves.
  for (const Series& series : data.series) {
    for (std::size_t row = series.begin + 1; row < series.end(); ++row) {
      if (row == series.begin + 1 || modes[row] != modes[row - 1])
        visits[modes[row]].push_back({row - 1, 1, series.begin});
      ++visits[modes[row]].back().length;
    }
  }
  for (std::size_t k = 0; k < visits.size(); ++k) {
    const KernelSystem system(model, k);
    const std::vector<Series> runs = cut_runs(visits[k], kLongestWindow);
    for (const auto wave : in_waves(runs)) {
      const Windows windows(model, data, wave);
      Matrix states(windows.places, model.states, kUnknown);
      amore_innovation_call call = filter_call(model, system, data, windows);
      call.rows_are_states = 0;
      call.gate = gate(model.recorded());
      call.trajectory = states.flat().data();
      for (int pass = 0; pass < 2; ++pass) run_innovations(device, call, {.smoothed = states.flat().data()});
      for (std::size_t place = 0; const Series& run : wave) {
        for (std::size_t row = run.begin; row < run.end(); ++row, ++place) {
          // A run's first row is the last of another, unless it opens the series, which `scene` holds here.
          for (std::size_t m = 0; m < model.states && (row > run.begin || row == run.scene); ++m) {
            if (model.has_feedthrough() || !std::isfinite(data.observed(row, m)))
              data.values(row, m) = states(place, m);
          }
        }
      }
    }
  }
}

}  // namespace amore
