// forecast.horizon: so many rows after each series' context, whether or not the file has rows for them.
#pragma once

#include <cstddef>
#include <vector>

#include "core/dataset.hpp"
#include "models/forecast/forecast.hpp"
#include "tools/job/job.hpp"

namespace amore {

struct Horizon {
  Horizon(const Model& model, const Job& job, const Dataset& recorded);

  /// NaN outside each series' horizon.
  Forecast forecast(const Model& model, ForecastSettings settings) const;

  /// The recorded series. One that ends too soon goes on at its latest step, with empty states and its last inputs.
  Dataset data;
  /// [series]: forecast.context, or without that key the rows up to the last recorded state.
  std::vector<std::size_t> contexts;
  std::size_t rows = 0;
};

}  // namespace amore
