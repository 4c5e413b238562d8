#pragma once

#include <cstddef>
#include <cstdint>

#include "core/dataset.hpp"
#include "models/forecast/chain.hpp"
#include "models/model/model.hpp"

namespace amore {

struct ForecastSettings {
  enum class Kind {
    one_step,    ///< Each row from the observed rows before it.
    multi_step,  ///< A free run from the context; later states are never read.
  };
  Kind kind = Kind::one_step;
  std::size_t context = 1;    ///< The leading rows of each series, which are given and not forecast.
  double level = 0.95;        ///< The probability that an interval holds its observation.
  std::size_t samples = 200;  ///< The paths of a multi-step forecast.
  std::uint64_t seed = 0;
};

/// Each is [row of the data set, recorded state], and NaN in the context rows. An angle's point is wrapped as its
/// column is, and its interval moves with it.
struct Forecast {
  Matrix point;  ///< The median, which has the least absolute error. Always finite.
  Matrix lower;  ///< Infinite where too many paths blew up to tell.
  Matrix upper;
  std::size_t blown_up = 0;  ///< The series in which most paths blew up; from there on the point is the last one given.
};

/// Forecasts every series. With a `coupling`, the objects of a scene are stepped together, in the order of time.
Forecast forecast(const Model& model, const Dataset& recording, const ForecastSettings& settings,
                  const Coupling& coupling = {});

}  // namespace amore
