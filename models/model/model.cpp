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

Model with_library(Model model, Library library) {
  std::vector<std::optional<std::size_t>> places;
  for (const Term& term : model.library.terms()) places.push_back(library.find(term.name));
  for (Mode& mode : model.modes) {
    for (Matrix* table : {&mode.coefficients, &mode.standard_error, &mode.inclusion}) {
      Matrix moved(table->rows(), library.size());
      for (std::size_t e = 0; e < moved.rows(); ++e) {
        for (std::size_t p = 0; p < places.size(); ++p) {
          if (places[p]) moved(e, *places[p]) += (*table)(e, p);
        }
      }
      *table = std::move(moved);
    }
  }
  model.library = std::move(library);
  model.integrator.between.resize(model.input_names().size(), Between::linear);
  model.switching.network = {};
  return model;
}

std::vector<std::size_t> parents_of(const Model& model) {
  std::vector<std::size_t> parents;
  for (std::size_t m = 0; m < model.states; ++m) {
    std::size_t parent = m < model.recorded() ? m : 0;
    while (parent < m && model.modes.front().coefficients(parent, 1 + m) != 1) ++parent;
    parents.push_back(parent);
  }
  return parents;
}

void set_feedthrough(Model& model, bool wanted) {
  for (Mode& mode : model.modes) {
    for (Matrix* table : {&mode.coefficients, &mode.standard_error, &mode.inclusion}) {
      table->resize_rows(model.states + (wanted ? model.recorded() : 0));
    }
  }
}

bool is_rate_of(const Model& model, std::size_t latent, std::size_t state) {
  return model.library.settings().degree > 0 && std::ranges::all_of(model.modes, [&](const Mode& mode) {
           const auto equation = mode.coefficients.row(state);
           return equation[1 + latent] == 1 && std::ranges::count(equation, 0.0) + 1 == std::ssize(equation);
         });
}

int most_substeps(const Model& model) { return std::ranges::max_element(model.modes, {}, &Mode::substeps)->substeps; }

void keep_modes(Model& model, std::span<const std::size_t> order) {
  std::vector<Mode> kept;
  for (const std::size_t k : order) kept.push_back(model.modes[k]);
  model.modes = std::move(kept);
  model.switching = keep_modes(model.switching, order);
}

}  // namespace amore
