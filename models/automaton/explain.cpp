#include "models/automaton/explain.hpp"

#include <cmath>

namespace amore {

Model explain(Model model, const Dataset& data, const Segmentation& /*segmentation*/) {
  model.automaton = {.extent = std::vector(model.states, 0.0)};
  for (std::size_t row = 0; row < data.rows(); ++row) {
    for (std::size_t m = 0; m < model.states; ++m) {
      model.automaton.extent[m] = std::fmax(model.automaton.extent[m], std::abs(data.values(row, m)));
    }
  }
  return model;
}

}  // namespace amore
