#include "models/model/model.hpp"

#include <algorithm>
#include <utility>

namespace amore {

Model blank_model(Library library, std::size_t states, std::size_t modes) {
  const Matrix zeros(states, library.size());
  const Mode mode{.coefficients = zeros,
                  .standard_error = zeros,
                  .inclusion = zeros,
                  .process_variance = std::vector(states, 0.0),
                  .first_mean = std::vector(states, 0.0),
                  .first_variance = std::vector(states, 1.0),
                  .share = 1.0 / static_cast<double>(modes)};
  return {.library = std::move(library),
          .states = states,
          .modes = std::vector(modes, mode),
          .measurement_variance = std::vector(states, 1.0),
          .switching = memoryless_switching(modes, 0.95)};
}

int most_substeps(const Model& model) { return std::ranges::max_element(model.modes, {}, &Mode::substeps)->substeps; }

void keep_modes(Model& model, std::span<const std::size_t> order) {
  std::vector<Mode> kept;
  for (const std::size_t k : order) kept.push_back(model.modes[k]);
  model.modes = std::move(kept);
  model.switching = keep_modes(model.switching, order);
}

}  // namespace amore
